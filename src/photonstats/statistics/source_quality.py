"""The figures by which a pulsed source of single photons is judged."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._experiment.evolution import without_noise
from .._experiment.experiment import Experiment
from .._experiment.question import question
from .._experiment.single_pulse import SinglePulse
from .._experiment.takes import Takes
from .._output.plots import Picture
from .._results.layout import Quantity
from .._results.result import Result, Values
from ..physics import Detector, Emitter, MasterEquation
from ..physics.lasers import LaserLike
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
    laser: LaserLike | None,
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
    laser : Laser, several of them, or None
        A laser whose envelope is a single pulse. Arrays in it are swept. To start from an `initial` state
        instead, pass ``Laser(0)``; or None, or nothing, for a `MasterEquation` with no drive.
    detector : Detector, optional
        What is counted; by default every photon. The efficiency changes only the mean and the brightness.
        Behind a `Filter`, all four figures are those of the light that has passed it. The background is left
        out with a warning.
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
    with Experiment(emitter, laser, [photons], takes=Takes.LASERS | Takes.BEAT) as experiment:
        experiment.timing.treated("jitter", "delay")
        table, pulse = experiment.table(4), SinglePulse(experiment, "source_quality", initial, counted=True)

        def solve(point: int) -> None:
            table[point] = pulse.figures(point)

        experiment.each_point(solve, pulse.operations)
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
