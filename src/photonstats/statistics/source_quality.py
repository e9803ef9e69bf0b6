"""The figures by which a pulsed source of single photons is judged."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._assembly.operators import radiated_fields
from .._experiment.after_count import darkness
from .._experiment.evolution import Evolution, without_noise
from .._experiment.experiment import Experiment
from .._experiment.question import question
from .._output.plots import Picture
from .._results.layout import Quantity
from .._results.result import Result, Values
from .._solvers.transient.correlations.coherence import Fields, overlap
from .._solvers.transient.correlations.extrapolation import extrapolated_figures
from .._solvers.transient.correlations.rates import landmarks
from .._solvers.transient.correlations.totals import totals
from .._solvers.transient.tilted_generator import TiltedGenerator
from ..physics import Detector, Emitter, Laser, MasterEquation
from ..physics.schedule import Schedule
from ..physics.state import Initial


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SourceQuality(Result):
    """All the photons after one pulse, from `source_quality`.

    Each field is a pure number in the sweep's shape. `Result` has the swept axes and the methods.

    Attributes
    ----------
    mean : ndarray
        The mean number of counts, <n>.
    brightness : ndarray
        The probability of at least one count, 1 - p_0.
    g2 : ndarray
        <n (n - 1)> / <n>^2: the area of a coincidence histogram's central peak over that of a distant one,
        for pulses far apart. The purity is 1 - g2.
    indistinguishability : ndarray
        The mean overlap of the light from two such pulses. For single photons it is the visibility of their
        Hong-Ou-Mandel interference.

    Examples
    --------
    >>> laser = ps.Laser(np.pi, envelope=ps.pulses.square(1))
    >>> ps.source_quality(ps.models.two_level(gamma=1), laser).brightness.round(5).item()
    0.98009
    """

    mean: Values
    brightness: Values
    g2: Values
    indistinguishability: Values

    _quantities = (
        Quantity("mean", "mean count"),
        Quantity("brightness", "brightness"),
        Quantity("g2", "g2(0)"),
        Quantity("indistinguishability", "indistinguishability"),
    )
    _picture = Picture(("brightness", "g2", "indistinguishability"))


@question
def source_quality(
    emitter: Emitter | MasterEquation,
    laser: Laser | None,
    detector: Detector | None = None,
    *,
    initial: Initial = None,
) -> SourceQuality:
    """The brightness, purity and indistinguishability of all the photons that follow one pulse.

    The indistinguishability is the integral of |<c^dagger(t) c(t')>|^2 over t and t', over the square of the
    integral of <c^dagger c>. The field c is that of `emission_spectrum`, for the detector's transitions.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser or None
        A laser whose envelope is a single pulse. Arrays in it are swept. To start from an `initial` state
        instead, pass ``Laser(0)``; or None, or nothing, for a `MasterEquation` with no drive.
    detector : Detector, optional
        What is counted; by default every photon. The efficiency changes only the mean and the brightness.
        It cannot have a filter, and its background is left out with a warning.
    initial : {"thermal", "steady", "ground"} or array_like, optional
        The state at time 0, as in `moments`. By default it is stationary with the laser off.

    Returns
    -------
    SourceQuality
        In the shape of the sweep.

    Raises
    ------
    ValueError
        Where there is no light, or it never ends.

    Examples
    --------
    >>> dot = ps.models.two_level(gamma=1, dephasing=0.05)
    >>> source = ps.source_quality(dot, ps.Laser(100 * np.pi, envelope=ps.pulses.square(0.01)))
    >>> np.round([source.brightness, source.g2, source.indistinguishability], 4)
    array([0.9999, 0.0025, 0.9068])
    """
    dark_counts = detector.background if isinstance(detector, Detector) else 0
    photons = replace(detector, background=0.0) if dark_counts and detector else detector
    with Experiment(emitter, laser, [photons]) as experiment:
        experiment.require_no_filter("source_quality")
        experiment.timing.treated("jitter", "delay")
        schedule, table = _single_pulse(experiment), experiment.table(4)
        evolution = Evolution(experiment, "thermal" if initial is None else initial, 4)
        counting = evolution.generator
        # Often the generator that counts is already the one that radiates.
        secular = isinstance(emitter, Emitter) and emitter.emission == "secular" and emitter.dipole.size > 1
        same = counting.size == emitter.size**2 and not secular
        coherent = counting if same else experiment.assemble(colour=True)
        fields = Fields.of(coherent, radiated_fields(emitter, experiment.countings[0].chosen))

        def radiating(counted: TiltedGenerator) -> TiltedGenerator:
            if same:
                return counted
            matrices = map(counting.basis.matrix, counted.states(counted.start))
            state = np.stack([coherent.basis.coordinates(matrix).real for matrix in matrices])
            return TiltedGenerator.of(coherent, counted.settings, state, counted.counters)

        def in_general(point: int, counted: TiltedGenerator, tilted: TiltedGenerator) -> Floats:
            mean, pairs, brightness, afterglow = totals(counted, schedule)
            if not mean:
                raise darkness(experiment, "source_quality", point)
            if afterglow == np.inf:
                raise ValueError(
                    "source_quality counts all the photons after a pulse, but this emitter goes on shining "
                    "with the laser off; leave out what excites it, or count in a window with moments."
                )
            overlapping = overlap(fields, tilted, schedule, afterglow)
            return np.array([mean, brightness, pairs / mean / mean, overlapping])

        def solve(point: int) -> None:
            tilted = radiating(counted := evolution.tilted(point))
            figures = None if secular else extrapolated_figures(fields, tilted, schedule)
            table[point] = in_general(point, counted, tilted) if figures is None else figures
            if experiment.validity.at_risk:
                evolution.inspect(point, counted, landmarks(schedule, np.zeros(0)))
                experiment.validity.rates(point, table[point, :1], what="mean count")

        experiment.each_point(solve, evolution.operations)
        table[:, 2] = without_noise(table[:, 2], 1.0)
        if dark_counts and len(table):
            text = (
                "The detector's background is left out, since counting has no end; it gives as many counts "
                f"as the pulse in a time of {table[:, 0].min() / dark_counts:.2g}."
            )
            experiment.validity.remark("background", text, "Under a train, g2 with a bin_width includes it.")
        mean, brightness, g2, indistinguishability = (experiment.shaped(column.copy()) for column in table.T)
        return SourceQuality(
            mean=mean, brightness=brightness, g2=g2, indistinguishability=indistinguishability
        )


def _single_pulse(experiment: Experiment) -> Schedule:
    lit = experiment.light.coherent or experiment.light.pumped
    if (schedule := experiment.schedule or Schedule([], [])).cycle or (lit and experiment.envelope is None):
        kind = "a train" if schedule.cycle else "None"
        raise ValueError(
            f"laser.envelope must be a single pulse for source_quality, but is {kind}; pass one from "
            "ps.pulses, such as gaussian or square."
        )
    return schedule
