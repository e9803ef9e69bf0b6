"""A record of photons as the data of a fit.

The scores of successive blocks of counts, each given the earlier ones, are uncorrelated even if the emitter
blinks. The sum of their outer products is therefore the information: Berndt, Hall, Hall and Hausman, Ann.
Econ. Soc. Meas. 3, 653 (1974).
"""

from contextlib import suppress
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._errors import ConvergenceError
from ..._runtime.withholding import warn, withholding
from ...measured import Measurement, TimeTags, record_behind
from ..record.detectors import by_channel
from ..record.likelihood import Likelihood, block_length
from .arrangement import Arrangement, Unfittable
from .arrivals import after_sync
from .curve_data import CurveData
from .data import Data, Fitted, Judged, Linearised, Shown
from .goodness import BAD, Part
from .rescaling import Tally, constancy
from .wording import quantity

# A record that is several times as long as this many photons is first fitted on these alone.
_SAMPLE = 2**16
# The picture, and the test of the times after the sync, use at most this many photons.
_MOST_HISTOGRAMMED = 2**21
# The likelihood of a small model takes about this many floating-point operations for each photon.
_OPERATIONS_PER_PHOTON = 300
# The silence at the end of a record is tested if it lasts for this many mean waits.
_SILENT = 8
# The picture's decay curve has about this many bins.
_DECAY_BINS = 200
# The picture's g2 has this many bins in each decade of the delay.
_BINS_PER_DECADE = 10
# Its first bin expects this many pairs from uncorrelated light.
_FEWEST_PAIRS = 20
# Its longest delay spans at most this share of the record.
_LONGEST_SHARE = 1e-2
# Nor does it span more than this many counts, since every pair within it is counted.
_LONGEST_COUNTS = 1e3


class PhotonData(Data):
    """Its prediction is the log-likelihood of each block of counts."""

    def __init__(self, tags: TimeTags) -> None:
        if not len(tags):
            raise ValueError("data must hold photons, but this record has none; check its cuts and gates.")
        self.tags, self.points, self.observations = tags, len(tags), len(tags)
        self.operations = _OPERATIONS_PER_PHOTON * len(tags)
        self._dead_times: list[float] = []

    def predict(self, arrangement: Arrangement) -> Floats:
        likelihood = self._likelihood(self._by_channel(arrangement))
        blocks = likelihood.blocks()
        for doubt in likelihood.doubts():
            warn(doubt, stacklevel=1)
        return blocks

    def cost(self, prediction: Floats) -> float:
        return -2 * float(prediction.sum())

    def linearised(self, prediction: Floats, slopes: Floats) -> Linearised:
        # Away from the maximum the blocks share a mean score, which is no information.
        shares = np.diff((np.arange(len(slopes) + 1) * block_length(self.tags)).clip(max=self.points + 1))
        total = slopes.sum(axis=0)
        return Linearised(-total, slopes - np.outer(shares / shares.sum(), total))

    def sample(self) -> Data:
        return self if self.points < 4 * _SAMPLE else PhotonData(self._first(_SAMPLE))

    def judged(self, fitted: Fitted) -> Judged:
        arrangement, moved = self._by_channel(fitted.arrangement), fitted.moved
        fitted = fitted._replace(
            arrangement=arrangement, moved=lambda change: (found := moved(change)) and self._by_channel(found)
        )
        likelihood, tally = self._likelihood(arrangement), Tally(self.tags, list(arrangement.detectors))
        likelihood.blocks(tally.add)
        parts, notes = [*tally.parts(), constancy(fitted.root, fitted.names)], []
        parts += self._final_silence(arrangement, fitted.prediction)
        # The picture is of the brightest channels, unless the times after the sync fit worse in another.
        channels = sorted(self.tags.photons, key=lambda channel: -self.tags.photons[channel])
        if period := likelihood.model.train_period:
            tags = self._first(_MOST_HISTOGRAMMED)
            expected = tally.expected_counts * len(tags) / len(self.tags)
            try:
                arrivals = dict(after_sync(tags, arrangement.detectors, period, expected, fitted))
            except (ValueError, ConvergenceError) as refusal:
                notes.append(
                    f"The times after the sync are untested, since the model cannot be simulated. {refusal}"
                )
            else:
                parts += [part for own in arrivals.values() for part in own]
                chances = {channel: min(part.chance for part in own) for channel, own in arrivals.items()}
                channels = (
                    sorted((k for k in chances if chances[k] < BAD), key=chances.__getitem__) + channels
                )
        pulsed = bool(period and self.tags.period)
        show = partial(self._shown, arrangement, channels, None if pulsed else likelihood.model.pace)
        return Judged(parts, self.cost(fitted.prediction), notes, show)

    def _final_silence(self, arrangement: Arrangement, prediction: Floats) -> list[Part]:
        """The test of the wait that the record's end cuts short, which is all that bleaching may leave."""
        record = record_behind(self.tags)
        last = record.tick_of(self.points - 1) + 1
        if (record.end - last) * self.points < _SILENT * record.end:
            return []
        until_then = PhotonData(self.tags.cut(0, last * record.tick)).predict(arrangement)
        chance = float(np.exp(min(prediction.sum() - until_then.sum(), 0)))
        complaint = (
            f"The record falls silent after {quantity(last * record.tick, 's')}, as if it had bleached."
        )
        return [Part(0.0, 0, 0.0, 0.0, chance, complaint)]

    def _by_channel(self, arrangement: Arrangement) -> Arrangement:
        return arrangement._replace(detectors=by_channel(arrangement.detectors, list(self.tags.photons)))

    def _likelihood(self, arrangement: Arrangement) -> Likelihood:
        dead_times = [each.dead_time for each in arrangement.all_detectors()]
        self._dead_times = self._dead_times or dead_times
        if dead_times != self._dead_times:
            raise Unfittable(
                "A dead time cannot be free in a fit to tags, since their likelihood grows with it up to the "
                "shortest wait in that channel; fix it at that wait, which tags.dead_time gives."
            )
        return Likelihood.of(arrangement.emitter, arrangement.laser, self.tags, arrangement.detectors)

    def _first(self, photons: int) -> TimeTags:
        if self.points <= photons:
            return self.tags
        return self.tags.cut(0, (record_behind(self.tags).tick_of(photons) + 1) * self.tags.tick)

    def _shown(self, arrangement: Arrangement, channels: list[int], pace: float | None) -> Shown | None:
        """The decay curve or, given the `pace` at which the count rate can change, g2. It is only drawn."""
        tags = self._first(_MOST_HISTOGRAMMED)
        # The questions may leave out a dead time that the likelihood has treated, and would warn of it.
        with withholding(), suppress(ValueError, ConvergenceError):
            seen = _decay_curve(tags, channels[0]) if pace is None else _g2(tags, sorted(channels[:2]), pace)
            return CurveData(seen).shown(arrangement)
        return None


def _decay_curve(tags: TimeTags, channel: int) -> Measurement:
    """As raw counts, so that it gets a free scale."""
    period = tags.period or tags.duration
    width = tags.resolution * np.ceil(period / tags.resolution / _DECAY_BINS)
    seen = tags.decay_curve(width * np.arange(period // width + 1), channel)
    return Measurement(seen.question, seen.axis, counts=seen.counts, edges=seen.edges, channels=seen.channels)


def _g2(tags: TimeTags, channels: list[int], pace: float) -> Measurement:
    """In logarithmic bins, from a tenth of the model's shortest time on."""
    rate, step = len(tags) / tags.duration, 2 * tags.resolution
    first = max(step, 0.1 / pace, _FEWEST_PAIRS / (rate * len(tags)))
    last = max(min(_LONGEST_SHARE * tags.duration, _LONGEST_COUNTS / rate), 2 * first)
    edges = np.geomspace(first, last, 2 + int(_BINS_PER_DECADE * np.log10(last / first)))
    return tags.g2(np.unique(np.rint(edges / step)) * step, channels)
