"""What each numeric argument of the library measures. With hbar = 1, that is a power of frequency."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Dimension(NamedTuple):
    """Only a `compound` one may multiply several units, as /s/K^3 does."""

    power: float
    description: str
    compound: bool = False


PURE = Dimension(0, "a plain number")
FREQUENCY = Dimension(1, 'a rate, frequency or energy, such as "40 /us", "6 MHz" or "1.7 K"')
EVENT_RATE = Dimension(1, 'a rate, such as "100 /s"')
TIME = Dimension(-1, 'a time, such as "25 ns"')
ROOT_OF_RATE = Dimension(0.5, 'the square root of a rate, such as "sqrt(40 /us)"')

_ARGUMENTS = {
    PURE: "dipole efficiency exponent huang_rhys initial operator s values",
    FREQUENCY: """asymmetry Filter.center coupling cutoff dark dephasing detuning excited frequencies
        frequency gamma ground hamiltonian high kT low rabi rate relaxation shifts tunneling
        width window""",
    EVENT_RATE: "background crossing rates recovery",
    TIME: "gaussian.center delays duration period sigma start time times",
    ROOT_OF_RATE: "counted jumps",
}
_BY_NAME = {name: dimension for dimension, names in _ARGUMENTS.items() for name in names.split()}


def dimension_of(owner: str, name: str, earlier: Mapping[str, Any]) -> Dimension:
    """That of the argument `name` of the function `owner`, given the arguments that do not depend on it."""
    if name == "phonon_coupling":
        return _rate_per_energy(3)
    if name == "strength":
        return _rate_per_energy(earlier.get("exponent", 1))
    return _BY_NAME.get(f"{owner}.{name}") or _BY_NAME[name]


def _rate_per_energy(exponent: float) -> Dimension:
    power = str(exponent).removesuffix(".0")
    description = f'a rate over an energy to the power {power}, such as "1e8 /s/K^{power}"'
    return Dimension(1 - exponent, description, compound=True)
