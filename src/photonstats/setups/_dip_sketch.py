"""The rough fit of a g2 under a constant laser: where its dip lies, and the times of dip and shoulders."""

from collections.abc import Mapping

import numpy as np

from .._arrays import Floats
from ._sketch import Bins, Rough, Sketch, survival

# In a histogram that may have only one side, a delay is fitted if it lowers the chi-squared by this much.
_DELAY_GAIN = 25
# The chance that the noise of a flat curve, in any of its bins, is taken for a dip or a hump.
_FALSE_ALARM = 1e-3


class DipSketch(Sketch):
    """Each shape has the height 1. The first is the dip, and so is negative."""

    def shapes(self, times: Floats, values: Mapping[str, float]) -> Floats:
        edges, jitter = self.bins.edges - values.get("delay", 0), values.get("jitter", 0)
        areas = np.diff(survival(-edges, times, jitter) - survival(edges, times, jitter)) * times[:, None]
        return np.vstack([-areas[:1], areas[1:]])


def rough_dip(bins: Bins, shoulders: list[str], known: Mapping[str, float], *, centred: bool) -> Rough:
    """Its values have no "delay" if the curve is `centred` on zero delay, or begins there with its dip."""
    centres: list[float | None] = [None] if centred or bins.edges[0] >= -bins.step else []
    centres += [] if centred else _centres(bins)

    def misfit(rough: Rough) -> float:
        # Each rough fit has merged the bins in its own way, so they are compared in the curve's own.
        return rough._replace(sketches=[DipSketch(bins)]).cost() + _DELAY_GAIN * ("delay" in rough.values)

    best = min((_rough(bins, centre, shoulders, known) for centre in centres), key=misfit)
    # A free delay would settle on the deepest fluctuation, and make laser light look antibunched.
    return best if "delay" in known or stands_out(bins, best) else _rough(bins, None, shoulders, known)


def stands_out(bins: Bins, rough: Rough) -> bool:
    """Whether the rough fit is better than a flat line by more than chance allows among so many bins."""
    widths, seen = np.diff(bins.edges), np.isfinite(bins.variances)
    # A bin that happens to be low must not be given a small error for that reason.
    variances = np.maximum(bins.variances, widths * bins.variances[seen].sum() / widths[seen].sum())
    height = (bins.areas * widths / variances).sum() / (widths**2 / variances).sum()
    flat = ((bins.areas - height * widths) ** 2 / variances).sum()
    gain = flat - rough._replace(sketches=[DipSketch(Bins(bins.edges, bins.areas, variances))]).cost()
    return bool(gain > 2 * np.log(seen.sum() / _FALSE_ALARM))


def _rough(bins: Bins, centre: float | None, shoulders: list[str], known: Mapping[str, float]) -> Rough:
    """The rough fit with its dip near `centre`. Where that is None, the dip is sharp and at zero delay."""
    timing = {} if centre is None else {"delay": centre, "jitter": bins.step}
    free, values = [name for name in (*timing, "dip_time") if name not in known], timing | dict(known)
    rough = Rough([DipSketch(bins.merged(values.get("delay", 0)))], [], values).extended("dip_time")
    for name in shoulders:
        rough, free = rough.extended(name), free + [name] * (name not in known)
        # The lack of this shoulder may have led the dip astray, so the dip is scanned for anew.
        rough = (rough.scanned("dip_time") if "dip_time" in free else rough).polished(free)
    if not shoulders:
        rough = rough.polished(free)
    if "jitter" in free:
        rough = rough.without_needless("jitter", free)
    return rough.with_rising([name for name in shoulders if name not in known])


def _centres(bins: Bins) -> list[float]:
    """Where the curve has its clearest dip, and its clearest hump."""
    size, found = len(bins.areas), []
    places = np.arange(size)
    for half in np.append(0, 2 ** np.arange(max(size // 8, 1).bit_length())):
        start, stop = (places - half).clip(0), (places + half + 1).clip(max=size)
        middle, variance = bins.means(start, stop)
        # A dip must lie below both of its sides, which a slope does not.
        sides = (
            bins.means((start - 3 * half - 2).clip(0), start),
            bins.means(stop, (stop + 3 * half + 2).clip(max=size)),
        )
        heights = np.array([(middle - mean) / np.sqrt(variance + other) for mean, other in sides])
        found.append([-heights.max(axis=0), heights.min(axis=0)])
    clearness = np.max(found, axis=0)
    centres = (bins.edges[1:] + bins.edges[:-1]) / 2
    return [float(centres[each.argmax()]) for each in clearness]
