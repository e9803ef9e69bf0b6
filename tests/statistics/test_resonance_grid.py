"""`resonance_grid` against closed forms, and against a much finer quadrature and peak search."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid

import photonstats as ps
from photonstats._solvers.stationary import line_finder
from photonstats.units import K

PROMISE = 1e-3
QUANTUM = 3.77e13
ATOM = ps.models.two_level(gamma=1)

# The paper's ten levels and its non-secular bath both warn; the grid must resolve those spectra all the same.
ignore_validity = pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")


def close(expected):
    return pytest.approx(expected, rel=PROMISE, abs=0)


def on_grid(emitter, rabi, low, high, most):
    grid = ps.resonance_grid(emitter, ps.Laser(rabi), low, high)
    assert (grid[0], grid[-1]) == (low, high)
    assert (np.diff(grid) > 0).all()
    assert len(grid) <= most
    return ps.steady_state(emitter, ps.Laser(rabi, grid))


def assert_lorentzian(detuning, intensity, height, half_width, center=0.0):
    low, high = (detuning[[0, -1]] - center) / half_width
    assert intensity.max() == close(height / (1 + np.clip(0, low, high) ** 2))
    angle = np.arctan2(high - low, 1 + high * low)
    assert trapezoid(intensity, detuning) == close(height * half_width * angle)


def assert_two_level(detuning, intensity, gamma, rabi, center=0.0):
    width = np.sqrt(gamma**2 + 2 * rabi**2)
    assert_lorentzian(detuning, intensity, gamma * (rabi / width) ** 2, width / 2, center)


def assert_lines(emitter, rabi, centers, edges, narrowest, most):
    """One line near each of `centers`, between `edges`: its height, largest |Q| and area."""
    found = on_grid(emitter, rabi, edges[0], edges[-1], most)
    # Gauss-Legendre in u, for detuning = center + narrowest sinh(u), is fine at the centre and in the wings.
    nodes, weights = np.polynomial.legendre.leggauss(8)
    cuts = found.detuning.searchsorted(edges)
    detunings, measures = [], []
    for center, ends in zip(centers, pairwise(found.detuning[cuts]), strict=True):
        panels, step = np.linspace(*np.arcsinh((np.array(ends) - center) / narrowest), 201, retstep=True)
        u = (panels[:-1, None] + step * (1 + nodes) / 2).ravel()
        detunings.append(center + narrowest * np.sinh(u))
        measures.append(narrowest * np.cosh(u) * np.tile(weights, 200) * step / 2)
    fine = ps.steady_state(emitter, ps.Laser(rabi, detunings))
    for line, (begin, end) in enumerate(pairwise(cuts)):
        part = slice(begin, end + 1)
        assert found.intensity[part].max() == close(fine.intensity[line].max())
        assert abs(found.mandel_q[part]).max() == close(abs(fine.mandel_q[line]).max())
        assert trapezoid(found.intensity[part], found.detuning[part]) == close(
            fine.intensity[line] @ measures[line]
        )


def molecule(**changes):
    paper = {"gamma": 1e8, "frequency": QUANTUM, "huang_rhys": 1.9702, "kT": 10 * K}
    return ps.models.vibronic(**paper | changes)


def hopping(shift, rate):
    return ps.models.spectral_jumps(gamma=1, shifts=[17 - shift, 17 + shift], rates=[[0, rate], [rate, 0]])


@pytest.fixture(params=["exact poles", "nearest poles"])
def _either_method(request, monkeypatch):
    """Small emitters can be checked thoroughly, so they also go the way of large ones."""
    if request.param == "nearest poles":
        monkeypatch.setattr(line_finder, "_LARGEST_EXACT", 0)


@pytest.mark.usefixtures("_either_method")
@pytest.mark.parametrize("rabi", [1e-4, 1, 1e3], ids=["natural", "saturated", "power-broadened"])
@pytest.mark.parametrize(
    ("low", "high"),
    [(-5, 7), (-1e6, 2e6), (-1e15, 3e15), (0, 1e4), (-0.01, 0.02), (10, 1e6), (-1e9 - 1, -1e9)],
    ids=["close", "wide", "vast", "half", "summit", "wing", "no line"],
)
def test_one_line(rabi, low, high):
    found = on_grid(ATOM, rabi, low, high, most=700)
    assert_two_level(found.detuning, found.intensity, 1, rabi)


@given(
    unit=st.integers(-24, 24).map(lambda power: 10.0**power),
    rabi=st.floats(-3, 3).map(lambda power: 10**power),
    center=st.floats(-1e9, 1e9),
)
def test_any_unit_and_position(unit, rabi, center):
    emitter = ps.Emitter([0], [center * unit], [[1]], gamma=unit)
    found = on_grid(emitter, rabi * unit, -2e9 * unit, 3e9 * unit, most=600)
    assert_two_level(found.detuning, found.intensity, unit, rabi * unit, center * unit)


def test_wings_that_underflow():
    grid = ps.resonance_grid(ATOM, ps.Laser(1), 0, 1e163)
    assert len(grid) < 3000
    assert_two_level(grid, np.hypot(3**0.5, 2 * grid) ** -2, 1, 1)


def test_the_dip_and_the_humps_of_q():
    mandel_q = on_grid(ATOM, 1, -1e6, 1e6, most=600).mandel_q
    assert (mandel_q.min(), mandel_q.max()) == close((-2 / 3, 1 / 12))


def test_one_grid_serves_every_drive():
    rabis = np.geomspace(1e-2, 1e3, 12)
    found = on_grid(ATOM, -rabis[:, None], -1e6, 1e6, most=1000)
    for rabi, intensity in zip(rabis, found.intensity, strict=True):
        assert_two_level(found.detuning, intensity, 1, rabi)


@pytest.mark.usefixtures("_either_method")
@pytest.mark.parametrize(("shift", "rate"), [(1e3, 1e7), (1e5, 1e11), (1e5, 1e8)])
def test_motionally_narrowed_line(shift, rate):
    """Fast hops average the two lines into one, with a dephasing of shift^2 / (2 rate)."""
    rabi, coherence = 0.5, 1 / 2 + shift**2 / (2 * rate)
    found = on_grid(hopping(shift, rate), rabi, -1e9, 2e9, most=700)
    squared = coherence**2 + rabi**2 * coherence
    assert_lorentzian(found.detuning, found.intensity, rabi**2 * coherence / (2 * squared), squared**0.5, 17)


@pytest.mark.usefixtures("_either_method")
@pytest.mark.parametrize("rate", [1e-6, 1, 700, 1e3], ids=["frozen", "slow", "merging", "defective"])
def test_lines_that_merge(rate):
    assert_lines(hopping(1e3, rate), 1, [17 - 1e3, 17 + 1e3], [-1e6, 17, 2e6], 0.5, most=800)


@pytest.mark.usefixtures("_either_method")
def test_weak_narrowed_line_on_a_broad_one():
    """At the survey's coarse points, its wings are far too small to give it away."""
    rates = [[0, 1e11, 1e-2, 0], [1e11, 0, 0, 0], [1e-7, 0, 0, 1e6], [0, 0, 1e6, 0]]
    emitter = ps.models.spectral_jumps(gamma=1, shifts=[2e5, 4e5, -1e6, 1e6], rates=rates)
    found = on_grid(emitter, 1e-3, -1e7, 1e7, most=1000)
    summit = ps.steady_state(emitter, ps.Laser(1e-3, 3e5 + np.linspace(-1, 1, 201))).intensity.max()
    assert found.intensity.max() == close(summit)
    assert summit > 5 * found.intensity[abs(found.detuning - 3e5) > 100].max()


@pytest.mark.usefixtures("_either_method")
def test_line_broadened_by_shelving():
    """A slow triplet saturates the line at a drive far below gamma."""
    rabi, crossing, recovery = 0.1, 1e-2, 1e-9
    emitter = ps.models.triplet(gamma=1, crossing=crossing, recovery=recovery)
    found = on_grid(emitter, rabi, -1e6, 2e6, most=600)
    squared = (1 + crossing) ** 2 + rabi**2 * (2 + crossing / recovery)
    assert_lorentzian(found.detuning, found.intensity, rabi**2 / squared, squared**0.5 / 2)


@ignore_validity
@pytest.mark.usefixtures("_either_method")
def test_hot_lines():
    """The line three quanta below the 0-0 line starts from a population of exp(-9)."""
    emitter = molecule(relaxation=1e9, kT=QUANTUM / 3, levels=5, secular_bath=True)
    quanta = np.arange(-3, 2)
    assert_lines(emitter, 1e7, quanta * QUANTUM, np.arange(-3.5, 2) * QUANTUM, 5e7, most=2000)


@ignore_validity
@pytest.mark.parametrize(
    ("gamma", "rabi", "relaxation"),
    [(1e8, 1e8, 1e7), (1e8, 1e6, 1e10), (1e9, 1e9, 0.1 * QUANTUM)],
    ids=["figure 7", "figure 8", "figure 9"],
)
def test_twenty_levels(gamma, rabi, relaxation):
    emitter = molecule(gamma=gamma, relaxation=relaxation)
    # Figure 9's lines past the fourth are shoulders, whose highest points are the edges.
    count = 5 if relaxation > 1e12 else 9
    edges = (np.arange(count + 1) - 0.5) * QUANTUM
    assert_lines(emitter, rabi, np.arange(count) * QUANTUM, edges, gamma / 2, most=3500)


def test_large_emitter():
    """Weakly driven at zero temperature, the 0-0 line is a two-level one with the overlap exp(-S / 2)."""
    emitter = molecule(relaxation=1e10, kT=0, levels=33, huang_rhys=0.01, secular_bath=True)
    grid, rabi = ps.resonance_grid(emitter, ps.Laser(1e6), -3e8, 1e9), 1e6 * np.exp(-0.01 / 2)
    assert len(grid) < 300
    assert_two_level(grid, 1e8 * rabi**2 / (1e16 + 2 * rabi**2 + 4 * grid**2), 1e8, rabi)


@pytest.mark.parametrize(
    ("emitter", "rabi"),
    [(ATOM, 0), (ATOM, []), (ps.Emitter([0, 0], [0], [[0.6, 0.8]], gamma=1), 1)],
    ids=["laser off", "no drive at all", "dark state"],
)
def test_nothing_emitted(emitter, rabi):
    grid = ps.resonance_grid(emitter, ps.Laser(rabi), -5, 5)
    assert (grid[0], grid[-1]) == (-5, 5)
    assert len(grid) < 100


@pytest.mark.parametrize("high", [np.nextafter(1, 2), 1 + 3e-14, 1 + 1e-12])
def test_range_of_a_few_roundings(high):
    on_grid(ATOM, 1, 1, high, most=100)


def test_the_lasers_detuning_is_ignored():
    grids = [ps.resonance_grid(ATOM, ps.Laser(1, detuning), -5, 5) for detuning in (0, [3, 4])]
    np.testing.assert_array_equal(*grids)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"low": 5}, ValueError, "high must be above low"),
        ({"low": np.nan}, ValueError, "low"),
        ({"high": np.inf}, ValueError, "high"),
        ({"low": "red"}, TypeError, "low"),
        ({"laser": 1.0}, TypeError, "laser"),
        ({"laser": ps.Laser(1, envelope=ps.pulses.square(1))}, ValueError, "envelope"),
        ({"emitter": ps.MasterEquation(np.eye(2))}, TypeError, "no laser to tune"),
        ({"emitter": hopping(1, rate=0)}, ps.NonUniqueSteadyStateError, "more than one"),
    ],
)
def test_bad_input(changes, error, message):
    with pytest.raises(error, match=message):
        ps.resonance_grid(**{"emitter": ATOM, "laser": ps.Laser(1), "low": -5, "high": 5} | changes)


def test_a_grid_keeps_the_points_that_the_first_release_gave():
    grid = ps.resonance_grid(ps.Emitter([0], [0, 40], [[1], [0.3]], 1), ps.Laser(1), -20, 70)
    released = [-20.0, 0.1282589925611937, 33.19452183257627, 39.95342156424578, 42.66103673002097]
    assert (len(grid), grid[::100].tolist()) == (439, pytest.approx(released, rel=1e-7))
