"""The projection of a large emitter, behind a detector and for a record, against the whole emitter."""

from fractions import Fraction

import numpy as np
import pytest
from laboratory import assert_close
from scipy import linalg

import photonstats as ps
from photonstats._experiment.evolution import Evolution
from photonstats._experiment.experiment import Experiment
from photonstats._numerics.double_double.sparse_matrix import dense_sum
from photonstats._solvers.transient import choice, propagation
from photonstats._solvers.transient.methods.krylov import Krylov
from photonstats._solvers.transient.methods.krylov_samples import EFFORTS
from photonstats._solvers.transient.methods.propagator import Precision, Run
from photonstats._solvers.transient.series import Columns, Series
from photonstats._solvers.transient.small_generator import checked_projection
from photonstats.physics.schedule import Piece

pytestmark = pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")


def molecule(levels, frequency=4e5, **options):
    return ps.models.vibronic(
        gamma=1,
        frequency=frequency,
        huang_rhys=1.2,
        relaxation=0.3,
        kT=0.05 * frequency,
        levels=levels,
        **options,
    )


@pytest.mark.parametrize(
    ("quanta", "states", "initial"),
    [
        (2, {"dead_time": 2.2}, "steady"),
        (1.0001, {"dead_time": 0.4}, "ground"),
        (1, {"afterpulsing": [(0.02, 3)]}, "ground"),
    ],
)
def test_behind_a_detector_a_projected_molecule_is_the_whole_one(quanta, states, initial, monkeypatch):
    arguments, detector = (molecule(3), ps.Laser(1, quanta * 4e5)), ps.Detector(efficiency=0.05, **states)
    times = np.geomspace(0.03, 1e6, 7)

    def answers(projected):
        def only(tilted, series, schedule, time, **options):
            if tilted.detector:
                return choice.behind_a_detector(tilted, series, time, projected=projected)
            return choice.candidates(tilted, series, schedule, time, **options)

        monkeypatch.setattr(propagation, "candidates", only)
        counts = ps.moments(*arguments, times, detector, initial=initial)
        rates = ps.steady_state(*arguments, detector)
        waits = ps.waiting_time(*arguments, times[:5], detector).values / rates.intensity
        return counts.mean, counts.mandel_q, rates.cumulants, ps.g2(*arguments, times, detector).values, waits

    for found, expected, floor in zip(answers(True), answers(False), (0, 0, 0, 1, 1), strict=True):
        assert_close(found, expected, floor=floor)


@pytest.mark.parametrize("initial", ["steady", "ground"])
def test_a_projected_history_keeps_the_digits_of_faint_light(initial, monkeypatch):
    """Q is about 1e-9 here. The whole history, in double-doubles, gives the expected values."""
    arguments = molecule(3, 50), ps.Laser(1e-4, 50), [3, 40, 1e6], ps.Detector(efficiency=0.05, dead_time=2.2)
    found = []
    for method in (None, Precision.DOUBLE, 40), (None, Precision.DOUBLE_DOUBLE, 0):
        monkeypatch.setattr(choice, "_ON_THE_WHOLE", [method])
        found.append(ps.moments(*arguments, initial=initial).factorial_cumulants)
    assert_close(*found)


def test_a_large_molecule_behind_a_detector_is_the_atom_that_it_holds():
    """A vibration that the transition does not displace is a spectator. Tiny overlaps fill the generator."""
    mode = ps.models.vibronic(gamma=1, frequency=1e5, huang_rhys=0, relaxation=3, kT=5e4, levels=12)
    large = ps.Emitter(
        mode.ground, mode.excited, np.eye(12) + 1e-30, 1, baths=mode.baths, emission="collective"
    )
    detector = ps.Detector(efficiency=0.1, dead_time=2, afterpulsing=[(0.01, 5)])
    found, expected = (
        ps.moments(emitter, ps.Laser(1), [1, 7, 1e6], detector).cumulants
        for emitter in (large, ps.models.two_level(gamma=1))
    )
    assert_close(found, expected)


def test_the_small_generator_gives_the_density_of_any_sequence_of_counts():
    emitter, laser = molecule(10), ps.Laser(1, 8e5)
    detectors = [ps.Detector(window=(-np.inf, -1), efficiency=0.3), ps.Detector(window=(-1, np.inf))]
    with Experiment(emitter, laser, detectors) as experiment:
        small = checked_projection(tilted := Evolution(experiment, "ground", 2).tilted(0), 0.1)
    assert small.generator.size < tilted.size / 2

    def after_counts(generator, state):
        whole = dense_sum(generator.matrices, generator.coefficients(tilted.settings))[0]
        first, second = (each.dense()[0] for each in generator.counters)
        for wait, awake, counter in (0.7, first + second, second), (3, first, first), (1.2, second, second):
            state = counter @ linalg.expm((whole - awake) * wait) @ state
        return state[:, 0]

    found = after_counts(small.generator, small.start[0])
    expected = after_counts(tilted.generator, np.eye(tilted.size, 1))
    assert_close(found[0], expected[:20].sum())
    assert_close(small.basis @ found, expected, floor=1)


def test_an_emitter_that_needs_all_its_unknowns_has_no_projection():
    with Experiment(molecule(3, 1), ps.Laser(1), [None]) as experiment:
        assert checked_projection(Evolution(experiment, "steady", 2).tilted(0), 0.1) is None


def test_the_least_effort_gives_the_whole_state_at_a_single_time():
    """The map of a period asks for just that. Its subspace would grow to follow any error."""
    emitter, laser, start = molecule(12, 300), ps.Laser(0, 600), np.diag(np.eye(24)[20])
    with Experiment(emitter, laser, [None]) as experiment:
        tilted = Evolution(experiment, start, 1).tilted(0)
    dark, run = Piece(Fraction(5), 0.0, 1), Run(tilted, Series(), Precision.DOUBLE)
    moved = Krylov(run, effort=EFFORTS[0]).across(dark, None)(Columns.of(tilted.start, 1))
    expected = linalg.expm(5 * tilted.natural(0.0)[0].toarray()) @ tilted.states(tilted.start)[0]
    np.testing.assert_allclose(tilted.states(moved.x[:, 0])[0], expected, rtol=0, atol=1e-10)
