"""A histogram of coincidences, which can be summed between any two delays."""

from typing import NamedTuple, Protocol

import numpy as np

from .._arrays import Floats, Integers

# Points within this share of a step of even ones are even, and were only rounded when they were printed.
_PRINTED_DIGITS = 0.02


class Coincidences(NamedTuple):
    """The pairs of photons between successive `edges`. Within a bin they are taken to be spread evenly."""

    edges: Floats
    counts: Floats

    @property
    def span(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    def below(self, delays: Floats) -> Floats:
        """The pairs with a shorter delay than each of `delays`."""
        return np.asarray(np.interp(delays, self.edges, np.append(0, np.cumsum(self.counts))))

    def around(self, centres: Floats, width: float) -> Floats:
        """The pairs in a window of this full `width` around each of `centres`."""
        return self.below(centres + width / 2) - self.below(centres - width / 2)


class Histogram(Protocol):
    """The fields of a `Measurement` that describe a g2."""

    @property
    def axis(self) -> Floats: ...
    @property
    def values(self) -> Floats: ...
    @property
    def errors(self) -> Floats | None: ...
    @property
    def counts(self) -> Integers | None: ...
    @property
    def exposure(self) -> Floats | None: ...
    @property
    def edges(self) -> Floats | None: ...
    @property
    def replicates(self) -> Floats | None: ...
    @property
    def period(self) -> float | None: ...


def is_raw(curve: Histogram) -> bool:
    """Whether the curve holds counts whose normalisation is unknown."""
    return curve.counts is not None and curve.exposure is None


def coincidences_of(curve: Histogram) -> Coincidences:
    """The pairs behind a g2 of two points or more, whose axis rises.

    A normalised curve is scaled to as many pairs as its noise implies.
    """
    edges = bin_edges(curve)
    if is_raw(curve):
        return Coincidences(edges, np.array(curve.counts, float))
    areas = np.nan_to_num(curve.values) * np.diff(edges)
    if not (filled := areas > 0).any():
        return Coincidences(edges, areas)
    if curve.counts is not None:
        one_pair = areas.sum() / max(curve.counts.sum(), 1)
    elif curve.errors is not None and (variance := np.nansum((curve.errors * np.diff(edges))[filled] ** 2)):
        one_pair = variance / areas[filled].sum()
    else:
        # Nothing is known of the noise, but the lowest bin that is not empty holds at least one pair.
        one_pair = areas[filled].min()
    return Coincidences(edges, areas / one_pair)


def bin_edges(curve: Histogram) -> Floats:
    """The edges that a curve states, or else those that its rising axis implies."""
    return edges_around(curve.axis) if curve.edges is None else curve.edges


def edges_around(points: Floats) -> Floats:
    """Edges halfway between the rising `points`. The first and last bin are symmetric about their point."""
    middles = (points[1:] + points[:-1]) / 2
    return np.concatenate([2 * points[:1] - middles[:1], middles, 2 * points[-1:] - middles[-1:]])


def evened(points: Floats) -> Floats | None:
    """The evenly spaced points that these are up to their printed digits, or None if they are uneven."""
    even = np.linspace(points[0], points[-1], len(points))
    if points[-1] <= points[0] or abs(even - points).max() > _PRINTED_DIGITS * (even[1] - even[0]):
        return None
    return even
