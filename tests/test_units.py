"""The multipliers, against the defining constants of the SI."""

import math

import pytest

from photonstats import units
from photonstats.units.spelling import size_in

HBAR = 6.62607015e-34 / math.tau
EXPECTED = {
    "K": 1.380649e-23 / HBAR,
    "eV": 1.602176634e-19 / HBAR,
    "meV": 1.602176634e-22 / HBAR,
    "per_cm": math.tau * 29979245800,
    "Hz": math.tau,
    "kHz": math.tau * 1e3,
    "MHz": math.tau * 1e6,
    "GHz": math.tau * 1e9,
    "THz": math.tau * 1e12,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "picosecond": 1e-12,
    "femtosecond": 1e-15,
}


def test_every_unit_has_its_si_value():
    found = {name: getattr(units, name) for name in units.__all__}
    assert found == pytest.approx(EXPECTED, rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("text", "base", "size"),
    [
        ("kHz", "1/s", 1e3),
        ("kHz", "rad/s", math.tau * 1e3),
        ("kcps", "1/s", 1e3),
        ("1/us", "rad/s", 1e6),
        ("nanoseconds", "s", 1e-9),
        ("\N{MICRO SIGN}W", "W", 1e-6),
        ("nm", "m", 1e-9),
    ],
)
def test_a_unit_has_the_size_of_what_it_measures(text, base, size):
    assert size_in(text, base) == pytest.approx(size, rel=1e-15, abs=0)


@pytest.mark.parametrize(("text", "base"), [("meV", "1/s"), ("ns", "rad/s"), ("nm", "rad/s"), ("mW", "s")])
def test_a_unit_of_something_else_is_refused(text, base):
    with pytest.raises(ValueError, match="cannot be converted"):
        size_in(text, base)
