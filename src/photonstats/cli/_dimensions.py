"""What each numeric argument of the library measures. With hbar = 1, that is a power of frequency."""

from collections.abc import Mapping
from typing import Any

from photonstats.units.spelling import CHIRP, EVENT_RATE, FREQUENCY, PURE, ROOT_OF_RATE, TIME, Dimension

# A decay rate is read as any frequency is, but the axis of its scan is labelled 1/s.
_DECAY_RATE = FREQUENCY._replace(unit="1/s")
REPETITION = Dimension(1, 'a repetition rate in Hz units, such as "80 MHz"', "rad/s")
_TIME_SQUARED = Dimension(-2, 'a time squared, such as "0.027 ps^2"', "s^2", compound=True)
_ROOT_OF_TIME = Dimension(-0.5, 'the square root of a time, such as "-0.5j ns^0.5"', "s^0.5")

# An entry with a dot holds only for that function, and overrides the plain name.
_ARGUMENTS = {
    PURE: """bias dipole drive efficiency excitation exponent huang_rhys initial operator
        polarization pumped s values""",
    FREQUENCY: """asymmetry binding Filter.center coupling cutoff dark detuning excited
        frequencies frequency ground hamiltonian high kT low offset rabi shifts splitting tunneling
        width window""",
    _DECAY_RATE: "biexciton_gamma dephasing gamma kappa rate relaxation",
    EVENT_RATE: "background kinetic.counted crossing pump rates recovery",
    TIME: """bin_width gaussian.center dead_time delay delays duration gate jitter period sigma start tick
        time times""",
    ROOT_OF_RATE: "counted jumps",
    _ROOT_OF_TIME: "local_oscillator",
    CHIRP: "chirp",
    _TIME_SQUARED: "quantum_dot.coupling biexciton.phonon_coupling",
    REPETITION: "train.frequency",
}
_BY_NAME = {name: dimension for dimension, names in _ARGUMENTS.items() for name in names.split()}


def dimension_of(owner: str, name: str, earlier: Mapping[str, Any]) -> Dimension:
    """The dimension of the argument `name` of the function `owner`. It may depend on `earlier` arguments."""
    if own := _BY_NAME.get(f"{owner}.{name}"):
        return own
    if name == "phonon_coupling":
        return _rate_per_energy(3)
    if name == "strength":
        return _rate_per_energy(earlier.get("exponent", 1))
    return _BY_NAME[name]


def _rate_per_energy(exponent: float) -> Dimension:
    power = str(exponent).removesuffix(".0")
    description = f'a rate over an energy to the power {power}, such as "1e8 /s/K^{power}"'
    return Dimension(1 - exponent, description, f"s^{exponent - 1:g}" if exponent != 1 else "", compound=True)
