"""The multipliers, against the defining constants of the SI."""

import math

import pytest

from photonstats import units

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
