"""The coherence of the emitted field."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._experiment.after_count import darkness
from .._experiment.evolution import ground_state, inspect_states
from .._experiment.experiment import Experiment
from .._experiment.question import question
from .._experiment.radiation import Radiation
from .._experiment.takes import Takes
from .._experiment.times import Times
from .._output.plots import Picture
from .._results.layout import DELAYS, Quantity
from .._results.result import Result, Values
from .._solvers.transient.correlations.coherence import stationary_coherence
from .._solvers.transient.correlations.coincidences import train_coherence
from .._solvers.transient.propagation import operations
from .._solvers.transient.tilted_generator import TiltedGenerator
from .._validity.lost_digits import watched_states
from ..physics import Emitter, MasterEquation
from ..physics.lasers import LaserLike
from ..physics.state import Initial


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class G1(Result):
    """The normalised first-order correlation of the emitted field, from `g1`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    delays : ndarray
        As given.
    values : ndarray of complex, shape (..., *delays.shape)
        g1, which is 1 at zero delay. Its modulus is the visibility of the fringes in an interferometer.

    Examples
    --------
    >>> ps.g1(ps.models.two_level(gamma=1), ps.Laser(1), [0, 100]).values.real.round(4)
    array([1.    , 0.3333])
    """

    delays: Values
    values: Values

    _quantities = (Quantity("values", "g1", axes=(DELAYS,)),)
    _picture = Picture(("values",), "delay")


@question
def g1(
    emitter: Emitter | MasterEquation, laser: LaserLike | None, delays: ArrayLike, *, initial: Initial = None
) -> G1:
    """The field correlation g1(t) = <c^dagger(t) c(0)> / <c^dagger c>.

    The field c is that of `emission_spectrum`, of which g1 is the Fourier transform: light at the offset w
    from the bare electronic transition turns as exp(i w t). Under a pulse train or a beat, both parts of
    the fraction are averaged over the period.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, several of them, or None
        A constant laser or a train. Arrays in it are swept. None, or left out, for a `MasterEquation` with
        no drive.
    delays : array_like
        Of either sign, in the inverse unit of the rates.
    initial : str or array_like, optional
        Picks among several stationary states, as in `steady_state`, and has no other effect: this is a
        long-time result. For the correlation after a given state, or after a single pulse, use `two_time`.

    Returns
    -------
    G1
        The shape is the sweep's, then that of `delays`.

    Raises
    ------
    ValueError
        Where there is no light.

    Examples
    --------
    >>> dephased = ps.models.two_level(gamma=1, dephasing=0.25)
    >>> abs(ps.g1(dephased, ps.Laser(pump=0.5), [0, 1, 2]).values).round(4)
    array([1.    , 0.3679, 0.1353])
    """
    signed = Times("delays", delays, minimum=None)
    spans = Times("delays", abs(signed.given.ravel()))
    with Experiment(emitter, laser, [None], initial=initial, takes=Takes.LASERS | Takes.BEAT) as experiment:
        experiment.require_lasting()
        table, generator = experiment.table(signed.size, dtype=complex), experiment.assemble(colour=True)
        radiation = Radiation(experiment, generator)

        def solve(point: int) -> None:
            def inspect(rates: Floats, populations: Floats) -> None:
                if not rates.all():
                    raise darkness(experiment, "g1", point)
                experiment.validity.populations(point, populations)

            settings = experiment.grid.point(point)
            if not radiation.fields:
                raise darkness(experiment, "g1", point)
            if (train := experiment.train_at(point)) is None:
                state, rate = watched_states(experiment, generator, np.array([point]))
                if not rate.any():
                    raise darkness(experiment, "g1", point)
                inspect_states(experiment, generator, point, state[0])
                tilted = TiltedGenerator.of(generator, settings, state, np.zeros(1))
                fields = stationary_coherence(tilted, radiation.signals, spans.distinct)
            else:
                tilted = TiltedGenerator.of(generator, settings, ground_state(generator), np.zeros(1))
                fields = train_coherence(tilted, train.cycle, radiation.signals, spans.distinct, inspect)
            turning = np.exp(1j * np.outer(radiation.frames(settings), spans.distinct))
            values = (fields * turning).sum(axis=0)[spans.places]
            table[point] = np.where(signed.given.ravel() < 0, values.conj(), values)

        experiment.each_point(solve, operations(generator.size, 1))
        return G1(delays=signed.given, values=experiment.shaped(table, *signed.shape))
