"""Tests of a record against what the model expected of each count, given all the earlier ones.

Under the right model, the chance that each wait had of lasting so long is uniform, and independent of the
past. That is the time-rescaling theorem: Brown et al., Neural Comput. 14, 325 (2002). Minus its logarithm is
the rescaled wait, of mean 1. In the same way, each channel must fire as often as the model expected.
These tests hold however the emitter blinks, provided that the model knows of it.
"""

from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np
from scipy import special

from ..._arrays import Floats, Integers
from ...measured import TimeTags, record_behind
from ..record.likelihood import Residuals
from .goodness import Part, deviance_terms, gamma_tail, poisson_moments, stretches, worst_stretch
from .wording import span

# The histogram of the waits has at most this many bins. They are finer in both of its tails.
_WAIT_BINS = 64
# Its outermost bins expect this many counts.
_FEWEST_IN_BIN = 20
# Its bin of the shortest waits spans this many of the instrument's steps, so that rounding does not show.
_STEPS_IN_BIN = 100
# The record is summed in at most this many windows, with equal numbers of counts.
_WINDOWS = 2**12
# A window holds at least this many counts, so that the deviance of its waits is close to chi-squared.
_FEWEST_IN_WINDOW = 8
# The windows are merged to about this many for the deviance that a fit reports.
_REPORTED_WINDOWS = 32
# A sum of counts is taken as Gaussian once its variance is this large.
_GAUSSIAN = 10
# The channels are tested apart after waits that had more than these chances of lasting so long.
_SHORT_WAITS = np.array([0.5, 0.9, 0.99, 0.999])
# Each parameter's score is summed over this many equal parts of the record.
_SCORE_PARTS = 16


class Tally:
    """Sums over one pass of the likelihood through a record, whose detectors count in these `channels`."""

    def __init__(self, tags: TimeTags, channels: Sequence[int]) -> None:
        self._channels, size = channels, len(tags)
        least = _FEWEST_IN_BIN / size
        rounded = _STEPS_IN_BIN * tags.resolution * size / tags.duration
        first, last = special.logit([min(least, 0.4), max(1 - max(least, rounded), 0.6)]).tolist()
        self._wait_edges = special.expit(np.linspace(first, last, min(_WAIT_BINS, int(np.sqrt(size) / 2))))
        self._waits = np.zeros(len(self._wait_edges) + 1)
        self._window = max(ceil(size / _WINDOWS), _FEWEST_IN_WINDOW)
        windows = ceil(size / self._window)
        self._starts = np.full(windows + 1, record_behind(tags).end * tags.tick)
        self._counts, self._rescaled = np.zeros((2, windows))
        # For each channel and window: the counts, those expected, and their variance.
        self._along = np.zeros((3, len(channels), windows))
        # For each channel, by the channel of the count before and the wait since: counts, and those expected.
        self._pairs = np.zeros((2, len(channels), len(channels) * (len(_SHORT_WAITS) + 1)))
        self._done, self._previous = 0, 0

    @property
    def expected_counts(self) -> float:
        """How many counts the model expected in the whole record."""
        return float(self._rescaled.sum() * self._done / max(self._counts.sum(), 1))

    def add(self, counts: Residuals) -> None:
        """Take in the residuals of the next stretch of counts."""
        if not len(counts.detectors):
            return
        numbers = self._done + np.arange(len(counts.detectors))
        opening = numbers % self._window == 0
        self._starts[numbers[opening] // self._window] = counts.times[opening]
        previous = np.append(self._previous, counts.detectors[:-1])
        self._done, self._previous = self._done + len(numbers), counts.detectors[-1]
        # Jitter leaves the order of close counts open, and those have no residuals.
        known = np.isfinite(counts.survivals + counts.shares.sum(axis=1))
        windows, survivals = numbers[known] // self._window, counts.survivals[known]
        _add(self._waits, np.searchsorted(self._wait_edges, survivals))
        _add(self._counts, windows)
        _add(self._rescaled, windows, -np.log(survivals.clip(np.finfo(float).tiny)))
        if len(self._channels) == 1:
            return
        pasts = previous[known].astype(int) * (len(_SHORT_WAITS) + 1) + np.searchsorted(
            _SHORT_WAITS, survivals
        )
        for detector, share in enumerate(counts.shares[known].T):
            fired = 1.0 * (counts.detectors[known] == detector)
            for sums, terms in zip(
                self._along[:, detector], (fired, share, share * (1 - share)), strict=True
            ):
                _add(sums, windows, terms)
            for sums, terms in zip(self._pairs[:, detector], (fired, share), strict=True):
                _add(sums, pasts, terms)

    def parts(self) -> Iterator[Part]:
        if self._counts.sum() < 1:
            return
        yield self._waits_part()
        yield self._drift_part()
        if len(self._channels) > 1:
            yield self._pairs_part()
            yield self._shares_part()

    def _waits_part(self) -> Part:
        """The histogram of the chances that the waits had of lasting so long."""
        expected = self._waits.sum() * np.diff(self._wait_edges, prepend=0, append=1)
        points, worst = len(self._wait_edges), worst_stretch(self._waits, expected)
        mean, variance = (each * points / (points + 1) for each in poisson_moments(expected))
        middle = np.r_[0, self._wait_edges, 1][[worst.first, worst.stop]].mean()
        often = "common" if worst.high else "rare"
        length = "short" if middle > 2 / 3 else "long" if middle < 1 / 3 else "typical"
        complaint = f"The waits between counts misfit: {length} ones are too {often}."
        return Part(
            float(deviance_terms(self._waits, expected).sum()),
            points,
            mean,
            variance,
            worst.chance,
            complaint,
        )

    def _drift_part(self) -> Part:
        """A sum of rescaled waits has the gamma distribution. It is tested for windows of every length."""
        reported, chances = None, []
        for length, starts in stretches(len(self._counts)):
            counts, sums = np.add.reduceat(self._counts, starts), np.add.reduceat(self._rescaled, starts)
            starts, sums, counts = (
                starts[counts > 0],
                sums[counts > 0].clip(np.finfo(float).eps),
                counts[counts > 0],
            )
            # Bartlett's correction brings each term closer to chi-squared.
            terms = deviance_terms(counts, sums) / (1 + 1 / (6 * counts))
            if reported is None and len(terms) <= _REPORTED_WINDOWS:
                reported = float(terms.sum()), len(terms)
            chance, worst = _chance_of_squares(terms), int(terms.argmax())
            chances.append((chance, -terms[worst], int(starts[worst]), length, counts[worst] > sums[worst]))
        chance, _, first, length, bright = min(chances)
        complaint = (
            "The count rate drifts or blinks in a way that the model does not: it is too "
            f"{'high' if bright else 'low'} {self._when(first, length)} into the record."
        )
        if length >= len(self._counts):
            complaint = f"The record's mean count rate is {'higher' if bright else 'lower'} than the model's."
        deviance, points = reported or (0.0, 0)
        return Part(deviance, points, points, 2 * points, min(len(chances) * chance, 1), complaint)

    def _pairs_part(self) -> Part:
        """Which channel fires, by the channel that fired last and the wait since then."""
        seen, expected = self._pairs
        terms = deviance_terms(seen, expected.clip(np.finfo(float).eps))
        filled = expected >= _GAUSSIAN
        points = int((filled.sum(axis=0) - 1).clip(0).sum())
        deviance = float(terms[filled & (filled.sum(axis=0) > 1)].sum())
        detector, past = divmod(int(terms.argmax()), terms.shape[1])
        before, wait = divmod(past, len(_SHORT_WAITS) + 1)
        complaint = (
            f"The channels misfit: channel {self._channels[detector]} counts too "
            f"{'often' if seen[detector, past] > expected[detector, past] else 'seldom'} "
            f"{'soon ' if wait > 1 else ''}after channel {self._channels[before]}."
        )
        chance = min(terms.size * gamma_tail(terms.max(), 1, 2), 1)
        return Part(deviance, points, points, 2 * points, chance, complaint)

    def _shares_part(self) -> Part:
        """Each channel's share of the counts, in windows of every length."""
        chances = [(1.0, 0.0, 0, 0, 1, True)]
        for length, starts in stretches(len(self._counts)):
            for detector, (seen, expected, variance) in enumerate(
                np.add.reduceat(self._along, starts, axis=2).swapaxes(0, 1)
            ):
                if (enough := variance >= _GAUSSIAN).any():
                    excess, total = (seen - expected)[enough], np.add.reduceat(self._counts, starts)[enough]
                    terms = _binomial_terms(seen[enough], expected[enough], total, variance[enough])
                    worst = int(terms.argmax())
                    place = int(starts[enough][worst])
                    chances.append(
                        (_chance_of_squares(terms), -terms[worst], detector, place, length, excess[worst] > 0)
                    )
        chance, _, detector, first, length, high = min(chances)
        when = "" if length >= len(self._counts) else f" {self._when(first, length)} into the record"
        complaint = (
            f"The channels misfit: channel {self._channels[detector]} has too "
            f"{'large' if high else 'small'} a share of the counts{when}."
        )
        return Part(0.0, 0, 0.0, 0.0, min(len(chances) * chance, 1), complaint)

    def _when(self, first: int, length: int) -> str:
        return span(self._starts[first], self._starts[min(first + length, len(self._counts))], "s")


def constancy(scores: Floats, names: Sequence[str]) -> Part:
    """Whether each parameter has one value throughout, from its scores in successive blocks of the record.

    The scores add up to zero, so their running sum is a Brownian bridge, whose variance grows by their
    squares. See Hjort and Koning, J. Nonparametr. Stat. 14, 113 (2002). A part of the record is given at
    least the mean variance, since one in which a rare event never came has almost none of its own.
    """
    starts = np.unique(np.arange(_SCORE_PARTS) * len(scores) // _SCORE_PARTS)
    sums, variances = np.add.reduceat(scores, starts), np.add.reduceat(scores**2, starts)
    variances = np.maximum(variances, variances.mean(axis=0)).clip(np.finfo(float).tiny)
    squares = [np.zeros((1, len(names)))]
    for _, firsts in stretches(len(starts), len(starts) - 1):
        own = np.add.reduceat(variances, firsts)
        squares.append(np.add.reduceat(sums, firsts) ** 2 / (own * (1 - own / variances.sum(axis=0))))
    every = np.vstack(squares)
    complaint = (
        f"The parts of the record disagree about {names[every.max(axis=0).argmax()]}, as if it drifted."
    )
    return Part(0.0, 0, 0.0, 0.0, min(every.size * gamma_tail(every.max(), 1, 2), 1), complaint)


def _add(sums: Floats, places: Integers, terms: Floats | None = None) -> None:
    sums += np.bincount(places, terms, len(sums))


def _binomial_terms(seen: Floats, expected: Floats, total: Floats, variance: Floats) -> Floats:
    """The binomial deviance, for counts whose chances differ, so that they have a smaller `variance`."""
    terms = deviance_terms(seen, expected) + deviance_terms(total - seen, total - expected)
    return np.asarray(terms * expected * (1 - expected / total) / variance)


def _chance_of_squares(terms: Floats) -> float:
    """The worse of two tests of chi-squared terms: of their sum, and of the largest."""
    count = len(terms)
    return 2 * min(gamma_tail(terms.sum(), count, 2 * count), count * gamma_tail(terms.max(), 1, 2))
