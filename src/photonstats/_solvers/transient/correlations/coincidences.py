"""The coincidences of two detectors under a pulse train, and the coherence of a field under one."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._arrays import Complexes, Floats
from ....physics.schedule import Piece, duration_of
from ..moments import DECAY_FLOOR
from ..propagation import Reading
from ..tilted_generator import TiltedGenerator
from .carrier import carrier_seen, jitter_width
from .factors import stages
from .histogram import histogram
from .lines import lines_of
from .problem import Signal, counter_signals
from .reduction import Reduction, checked
from .response import Bins, InstrumentResponse
from .train import Train, settled_problem

# A band is left out if it changes a correlation by less than this share of its size.
NEGLIGIBLE = 1e-12
_SHARP = InstrumentResponse()

# It is told the mean count rates and some of the populations (levels, times). It raises if there is no light.
Inspect = Callable[[Floats, Floats], None]


class Side(NamedTuple):
    """The pairs of counts in which detector `first` truly counts before `second`, as some bins see them."""

    first: int
    second: int
    bins: Bins
    response: InstrumentResponse


def coincidences(
    tilted: TiltedGenerator, cycle: Sequence[Piece], sides: Sequence[Side], inspect: Inspect
) -> Floats:
    """The histogram over the product of the mean rates, for the bins of one side after another."""
    period = float(duration_of(cycle))
    reach = max((side.response.arguments(side.bins)[1].max(initial=0) for side in sides), default=0)
    # The shortest time over which the bins or the jitter average.
    blur = min(
        (max(side.bins.widths.min(initial=np.inf), jitter_width(side.response)) for side in sides), default=0
    )

    def read(reduction: Reduction) -> Reading:
        train = Train(reduction, reach)
        slow = stages(train.path, reduction.slow, reach=reach)
        means = np.array([train.mean(slow, 0), train.mean(slow, -1)])
        inspect(means / period, train.path.populations)
        size, found = NEGLIGIBLE * train.path.brightest[0] * train.path.brightest[-1], []
        for band in reduction.every_band(train.path, lambda frequency: size * max(1, frequency * blur / 2)):
            own = partial(
                histogram,
                stages(train.path, band.motions, reach=reach) if band.frequency else slow,
                train.powers(band),
                period,
            )
            if not band.frequency:
                found.append([own(side[:2], side.bins, side.response) for side in sides])
            elif band.frequency > 0:
                # The band of the opposite frequency adds the complex conjugate.
                found.append(
                    [
                        2
                        * carrier_seen(
                            partial(_sharp, own, side),
                            band.frequency,
                            side.bins,
                            side.response,
                            perturbed=reduction.perturbed,
                        ).real
                        for side in sides
                    ]
                )
        total = sum(np.concatenate([np.zeros(0), *each]) for each in found)
        return Reading(np.asarray(total)[None] / means[0] / means[1], DECAY_FLOOR)

    return checked(
        settled_problem(tilted, cycle, counter_signals(tilted.generator, period)), read, normalised=True
    ).ravel()


def train_coherence(
    tilted: TiltedGenerator,
    cycle: Sequence[Piece],
    fields: Sequence[Signal],
    delays: Floats,
    inspect: Inspect,
) -> Complexes:
    """For each field, G(t, t + delay) averaged over the period, over the mean rate of all the fields."""
    bins, reach = Bins(delays, np.zeros(len(delays))), float(delays.max(initial=0))

    def read(reduction: Reduction) -> Reading:
        train = Train(reduction, reach)
        lines = lines_of(reduction.problem, reduction.slow, len(fields))
        slow = stages(train.path, reduction.slow, reach=reach, lines=lines)
        values = np.zeros((len(fields), len(delays)), complex)
        intensity = train.mean(slow, -1)
        inspect(np.array([intensity]), train.path.populations)
        for band in reduction.every_band(train.path, lambda _: NEGLIGIBLE * train.path.brightest[-1]):
            own = stages(train.path, band.motions, reach=reach) if band.frequency else slow
            powers, carrier = train.powers(band), np.exp(1j * band.frequency * delays)
            for field, line in enumerate(lines * (not band.frequency)):
                if any(stage.own.series[:, field].any() for stage in own):
                    values[field] += carrier * histogram(
                        own, powers, train.period, (field, field), bins, _SHARP, line
                    )
        return Reading((values / intensity).view(float), 1.0)

    return checked(settled_problem(tilted, cycle, fields), read, normalised=True).view(complex)


def _sharp(seen: Callable[..., Complexes], side: Side, delays: Floats) -> Complexes:
    return seen(side[:2], Bins(delays, 0 * delays), _SHARP)
