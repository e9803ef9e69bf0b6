"""Units, and what is refused as ambiguous. Expected values are from the constants that define the SI."""

import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from photonstats.cli._dimensions import dimension_of
from photonstats.units.spelling import EVENT_RATE, FREQUENCY, PURE, ROOT_OF_RATE, TIME, parse_amount

TURN = 2 * math.pi
HBAR = 6.62607015e-34 / TURN
KELVIN, ELECTRONVOLT, WAVENUMBER = 1.380649e-23 / HBAR, 1.602176634e-19 / HBAR, TURN * 29979245800
PHONONS = dimension_of("tls", "phonon_coupling", {})


@pytest.mark.parametrize(
    "text",
    [
        *("40/us", "40 /us", " 40  /  us ", "40 1/us", "40 /\u00b5s", "40 /\u03bcs", "40 per microsecond"),
        *("4e7 s^-1", "4E+07 s**-1", "4e7 s-1", "4e7 s^(-1)", "4e7 s⁻¹", "+4e7 rad/s", "4e7 rad s^-1"),
        *("0.04 /ns", ".04/ns", "40. Mrad/s", "4e-5 /ps", "4e-8 /fs", "40000 kcps", "4e7 counts/s"),
    ],
)
def test_spellings_of_a_rate_give_the_same_float(text):
    assert parse_amount(text, FREQUENCY) == (4e7, True, False)


@pytest.mark.parametrize(
    ("text", "dimension", "expected"),
    [
        ("1 Hz", FREQUENCY, TURN),
        ("-40MHz", FREQUENCY, -4e7 * TURN),
        ("2 terahertz", FREQUENCY, 2e12 * TURN),
        ("1.7 K", FREQUENCY, 1.7 * KELVIN),
        ("6 mK", FREQUENCY, 0.006 * KELVIN),
        ("1eV", FREQUENCY, ELECTRONVOLT),
        ("1e-3eV", FREQUENCY, 1e-3 * ELECTRONVOLT),
        ("25 meV", FREQUENCY, 0.025 * ELECTRONVOLT),
        ("2e-21J", FREQUENCY, 2e-21 / HBAR),
        *(
            (f"300{unit}", FREQUENCY, 300 * WAVENUMBER)
            for unit in (" cm-1", " cm^-1", "/cm", " 1/cm", " kayser")
        ),
        ("-inf", FREQUENCY, -math.inf),
        ("(1-2j) /us", FREQUENCY, 1e6 - 2e6j),
        ("2j /us", FREQUENCY, 2e6j),
        ("25 ns", TIME, 25e-9),
        ("3 ps", TIME, 3e-12),
        ("2min", TIME, 120),
        ("0.6 + 0.8j", PURE, 0.6 + 0.8j),
        ("-12.5i", PURE, -12.5j),
        ("1e-3-1e2j", PURE, 1e-3 - 1e2j),
        ("-sqrt(4 /us)", ROOT_OF_RATE, -2e3),
        ("sqrt(1 MHz)", ROOT_OF_RATE, math.sqrt(1e6 * TURN)),
        ("2 us^-0.5", ROOT_OF_RATE, 2e3),
        *(
            (f"3.9e8 {unit}", PHONONS, 3.9e8 / KELVIN**3)
            for unit in ("/s/K^3", "1/(s K^3)", "/(s*K**3)", "s^-1 K^-3", "s-1 K-3", "s⁻¹·K⁻³", "rad/s/K³")
        ),
        ("2 /ps/meV^3", PHONONS, 2e12 / (1e-3 * ELECTRONVOLT) ** 3),
        ("2 ps^2", PHONONS, 2e-24),
        ("2 /ns/K", dimension_of("ohmic", "strength", {}), 2e9 / KELVIN),
        ("2 /ns/K^0.3", dimension_of("power_law", "strength", {"exponent": 0.3}), 2e9 / KELVIN**0.3),
    ],
)
def test_value(text, dimension, expected):
    assert parse_amount(text, dimension).value == pytest.approx(expected, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("unit", "size"), [("rad/s", 1), ("cps", 1), ("Hz", TURN), ("K", KELVIN), ("eV", ELECTRONVOLT)]
)
def test_no_prefixed_unit_is_taken_for_another(unit, size):
    """pint picks one reading of an ambiguous name in silence, and its list of names grows."""
    for prefix, power in zip("afpnumkMGTP", (*range(-18, 0, 3), *range(3, 18, 3)), strict=True):
        value = parse_amount(f"1 {prefix}{unit}", FREQUENCY).value
        assert value == pytest.approx(size * 10.0**power, rel=1e-14, abs=0)


@pytest.mark.parametrize("exponent", [1.333333, 0.3333333333, 1 / 3])
def test_the_suggested_unit_of_a_strength_is_accepted(exponent):
    dimension = dimension_of("power_law", "strength", {"exponent": exponent})
    suggestion = dimension.description.split('"')[1]
    assert parse_amount(suggestion, dimension).value == pytest.approx(1e8 / KELVIN**exponent, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "dimension", "cause"),
    [
        *(
            (text, FREQUENCY, "wrong dimension")
            for text in ("25 ns", "1 kg", "3 cm", "1 cm/s^2", "4 C", "2 rad")
        ),
        *((text, TIME, "wrong dimension") for text in ("4 /us", "1 /K", "3 cm", "1 /MHz", "1 S")),
        *((text, PHONONS, "wrong dimension") for text in ("3.9e8 /s", "3.9e8 /s/K^2", "3.75e11 nm^3/s")),
        ("4 /us", ROOT_OF_RATE, "square root"),
        ("sqrt(-4 /us)", ROOT_OF_RATE, "at least 0"),
        ("590 nm", FREQUENCY, "a length"),
        *((text, FREQUENCY, "ambiguous.*use K") for text in ("20 degC", "20 °C", "68 fahrenheit")),
        *((text, FREQUENCY, "decimal comma") for text in ("1,7 K", "1,000 /s", "1,5")),
        ("1e8 Hz/K^3", PHONONS, "Hz in a compound"),
        ("1 rad Hz", FREQUENCY, "Hz in a compound"),
        ("1e8 /s K^3", PHONONS, "after a slash"),
        *((text, FREQUENCY, "2 pi") for text in ("2pi*6 MHz", "2 * pi * 6 MHz", "2π 6 MHz")),
        ("6 mhz", FREQUENCY, "did you mean 'MHz'"),
        ("1 ev", FREQUENCY, "did you mean 'eV'"),
        ("1+2j /us", FREQUENCY, "brackets"),
        *((text, PURE, "plain number") for text in ("5 %", "1/3", "2 K", "half")),
        *((text, FREQUENCY, "must be a rate") for text in ("", "MHz", "nan", "__import__('os').getcwd()")),
        *(
            (text, FREQUENCY, "nothing is calculated")
            for text in (
                *("9**9**9", "1 s^9^9^9", "10^8 /s", "10² K", "1/(25 ns)", "1/25 ns", "1 000 /s", "3*4 K"),
                *(
                    "1e999999999 /s",
                    "1 s^999999999",
                    "1 " + "(" * 40 + "K" + ")" * 40,
                    "1 K + 1 K",
                    "1 /",
                    "1 //s",
                ),
            )
        ),
        ("1 eV^99 s^3/eV^98", PHONONS, "too large"),
        ("1" * 101, FREQUENCY, "at most 100 characters"),
    ],
)
def test_refusal(text, dimension, cause):
    with pytest.raises(ValueError, match=cause):
        parse_amount(text, dimension)


PIECES = "1 9 99 . e - + j inf ( ) / * ^ ** ² _ s K cm Hz eV rad dB mdegC nan dimensionless sqrt( per °"


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*PIECES.split(), " "]), max_size=8),
    st.sampled_from([PURE, FREQUENCY, EVENT_RATE, TIME, ROOT_OF_RATE, PHONONS]),
)
def test_any_text_gives_a_number_or_a_cause(pieces, dimension):
    with contextlib.suppress(ValueError):
        value = parse_amount("2" + "".join(pieces), dimension).value
        assert value == value
