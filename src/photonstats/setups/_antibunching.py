"""g2 under a constant laser: a dip, and a shoulder for each shelving state."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from .. import models
from .._arrays import Floats
from ..inference.fitting.guess import Guess
from ..measured import Measurement, TimeTags, kinds
from ..physics import Detector, MasterEquation
from ._decay_sketch import DecaySketch, decay_curves
from ._setup import Data, Plan, Setup, Values, checked_count, in_order, numbered, only
from ._sketch import Bins, Rough, Sketch, bins_of, survival

# A record's g2 has even bins this far from zero delay, in seconds, where the cables may have put the dip.
_EVEN_REACH = 250e-9
# There are at most this many of them on either side.
_MOST_BINS = 4000
# In a faint record they are widened until they hold this many pairs, but this many bins are always left.
_PAIRS_IN_BIN = 10
_FEWEST_BINS = 100
# Further out each bin is wider than the last by this factor.
_WIDENING = 1.2
# They reach to this share of the record, up to which the errors of g2 are reliable.
_LONGEST = 1e-3
# In a histogram that may have only one side, a delay is fitted if it lowers the chi-squared by this much.
_DELAY_GAIN = 25
# The shoulders start at least this many times slower than the dip.
_SLOWER = 1.5


def antibunching(shelves: int = 0) -> Setup:
    """g2 under a constant laser, for a histogram or for time tags in two channels.

    With t the distance from the ``delay``, and a sum over the shelving states j,

        g2(t) = 1 - dip_depth exp(-|t| / dip_time) + sum_j shoulder_height_j exp(-|t| / shoulder_time_j).

    It is blurred by any jitter, and averaged over the bins. Background is not subtracted: it raises
    ``g2_zero``.

    Parameters
    ----------
    shelves : int
        The number of shelving states, such as a triplet. Each adds a shoulder.

    Returns
    -------
    Setup
        For `fit`, which then needs no `start`. Any of these parameters can be held with ``fixed=``:

        - ``g2_zero``: the value at the bottom of the dip, before jitter.
        - ``dip_time``: in seconds. The ``dip_depth`` follows from the other parameters.
        - ``shoulder_time_1``, ``shoulder_height_1``, ...: with rising times.
        - ``delay``: where the dip lies, unless the histogram has only one side.
        - ``jitter``: the standard deviation of the delay between the two detectors, if the curve resolves it.

    Examples
    --------
    >>> delays = np.arange(-200, 200) * 0.5e-9
    >>> counts = np.random.default_rng(0).poisson(900 - 720 * np.exp(-abs(delays) / 8e-9))
    >>> best = ps.fit(ps.setups.antibunching(), ps.Measurement("g2", delays, counts=counts))
    >>> round(best.values["g2_zero"], 1)
    0.2
    """
    shelves = checked_count("shelves", shelves, 0)
    return Setup(f"antibunching({shelves})", partial(_guess, shelves))


class _DipSketch(Sketch):
    """Each shape has the height 1. The first is the dip, and so is negative."""

    def shapes(self, times: Floats, values: Mapping[str, float]) -> Floats:
        edges, jitter = self.bins.edges - values["delay"], values.get("jitter", 0)
        areas = np.diff(survival(-edges, times, jitter) - survival(edges, times, jitter)) * times[:, None]
        return np.vstack([-areas[:1], areas[1:]])


def _guess(shelves: int, data: Data, known: Mapping[str, float]) -> Guess:
    curve, plan = _curve_of(only(data, "antibunching")), Plan()
    times, heights = numbered("shoulder_time", shelves), numbered("shoulder_height", shelves)
    bins, one_channel = bins_of(curve), len(set(curve.channels or (0, 1))) == 1
    # A histogram that begins near zero delay may have only one side.
    centres: list[float | None] = [None] if one_channel or bins.edges[0] >= -bins.step else []
    centres += [] if one_channel else _centres(bins)
    roughs = {centre: _rough(bins, centre, times, known) for centre in centres}
    centre = min(
        roughs, key=lambda centre: _misfit(roughs[centre], bins) + (centre is not None) * _DELAY_GAIN
    )
    rough = roughs[centre]
    ((amplitudes, _),) = rough.solved()
    depth, *shoulders = amplitudes[:-1] / (amplitudes[-1] or bins.areas.sum() / bins.span)
    plan.add("g2_zero", 1 - depth + sum(shoulders), size=10)
    plan.add("dip_time", rough.values["dip_time"], "s")
    for place, (time, height) in enumerate(zip(times, heights, strict=True), 1):
        plan.add(
            time, max(rough.values[time], _SLOWER**place * known.get("dip_time", plan.start["dip_time"])), "s"
        )
        plan.add(height, shoulders[place - 1], size=10)
    if centre is not None or "delay" in known:
        plan.add_delay("delay", rough.values["delay"], 10 * bins.step)
    if rough.values.get("jitter") or "jitter" in known:
        plan.add("jitter", rough.values["jitter"], "s")
    plan.derived["dip_depth"] = lambda **values: 1 - values["g2_zero"] + sum(values[name] for name in heights)
    if one_channel:
        plan.notes.append(
            "This g2 is that of one detector, whose dead time and afterpulses are not in the model; cut() "
            "away the delays that they reach."
        )

    def model(values: Values) -> object:
        scheme = _scheme(
            values["g2_zero"],
            np.array([values[name] for name in ("dip_time", *times)]),
            [values[name] for name in heights],
        )
        first = Detector(efficiency=0.5, jitter=values.get("jitter", 0) / np.sqrt(2))
        second = Detector(efficiency=0.5, jitter=first.jitter, delay=values.get("delay", 0))
        return (
            scheme,
            None,
            first if one_channel else dict(zip(curve.channels or (0, 1), (first, second), strict=True)),
        )

    return plan.guess(model, lambda values: in_order(values, times, heights), data=[curve])


def _scheme(g2_zero: float, times: Floats, heights: list[float]) -> MasterEquation:
    """A kinetic scheme with exactly this g2. `times` are those of the dip and then of the shoulders.

    Level 0 is pumped to level 1, which emits, and which exchanges population with each shelf. A photon takes
    it back to level 0, or leaves it in place, so that g2(0) can exceed zero. The Laplace transform of that
    scheme's g2 has its poles at -1 / `times`, and its zeros at minus the rates of return from the shelves.
    One more zero lies at minus the pump rate divided by the share of the photons that leave level 1 in place.
    """
    if (times[1:] <= times[0]).any():
        raise ValueError("Each shoulder_time must be longer than the dip_time; check start and fixed.")
    amplitudes = np.array([g2_zero - 1 - sum(heights), *heights])
    # The zeros, as times. The shortest is far better known from the product of them all.
    returns = np.sort(np.linalg.eigvals(np.diag(times) + amplitudes * times).real)[1:]
    shortest = g2_zero * times.prod() / returns.prod()
    # g2 leaves the pump rate open, within a range in which all the other rates are positive.
    pump = 2 / (max(times[0], shortest) + times[1:].min(initial=2 * max(times[0], shortest)))
    into = np.array([pump, *1 / returns])
    differences = into - into[:, None] + np.eye(len(into))
    out_of = (1 / times - into[:, None]).prod(axis=1) / np.where(differences, differences, np.inf).prod(
        axis=1
    )
    rates, counted = np.zeros((2, len(times) + 1, len(times) + 1))
    rates[0, 1], rates[2:, 1], rates[1, 2:] = pump, into[1:], out_of[1:].clip(0)
    counted[1, :2] = out_of[0], out_of[0] * pump * shortest / (1 - pump * shortest)
    return models.kinetic(rates=rates, counted=counted)


def _rough(bins: Bins, centre: float | None, times: list[str], known: Mapping[str, float]) -> Rough:
    """The rough fit with its dip near `centre`. Where that is None, the dip is sharp and at zero delay."""
    timing = {"delay": 0.0} if centre is None else {"delay": centre, "jitter": bins.step}
    free = [name for name in timing if name not in known and centre is not None]
    timing |= {name: known[name] for name in ("delay", "jitter") if name in known}
    rough = Rough([_DipSketch(bins.merged(timing["delay"]))], [], timing)
    for name in "dip_time", *times:
        if name in known:
            rough = rough.at({name: known[name]})._replace(times=[*rough.times, name])
        else:
            rough, free = rough.extended(name), [*free, name]
        if name != "dip_time" and "dip_time" in free:
            # A shoulder that was missing may have led the dip astray, so the dip is tried anew.
            rough = min(
                (rough.at({"dip_time": time}) for time in rough.trial_times().tolist()), key=Rough.cost
            )
        if name == ["dip_time", *times][-1] or name != "dip_time":
            rough = rough.polished(free)
    if "jitter" in free:
        rough = rough.without_needless("jitter", free)
    unknown = [name for name in times if name not in known]
    return rough.at(dict(zip(unknown, sorted(rough.values[name] for name in unknown), strict=True)))


def _misfit(rough: Rough, bins: Bins) -> float:
    """The chi-squared in the curve's own `bins`, since each rough fit has merged them in its own way."""
    return rough._replace(sketches=[_DipSketch(bins)]).cost()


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


def _curve_of(data: Measurement | TimeTags) -> Measurement:
    if isinstance(data, Measurement):
        if kinds.KINDS[data.question] is not kinds.G2:
            raise ValueError(
                f"antibunching() fits a g2 or time tags, but got a {data.question}; pass one of those."
            )
        return data
    if len(data.photons) != 2:
        raise ValueError(
            f"antibunching() needs the photons of two detectors, but this record has the channels "
            f"{list(data.photons)}; choose two with .cut(channels=...), or fit a curve from its g2()."
        )
    if _is_pulsed(data):
        raise ValueError(
            "antibunching() is for a constant laser, but this record is pulsed; use its g2_zero()."
        )
    pair_rate = np.prod(list(data.photons.values()), dtype=float) / data.duration
    step = np.clip(_PAIRS_IN_BIN / pair_rate, _EVEN_REACH / _MOST_BINS, _EVEN_REACH / _FEWEST_BINS)
    step = data.resolution * max(np.ceil(step / data.resolution), 2)
    even = step * np.arange(1, max(_EVEN_REACH / step, _FEWEST_BINS) + 1)
    further = even[-1] * _WIDENING ** np.arange(
        1, np.log(_LONGEST * data.duration / even[-1]) / np.log(_WIDENING)
    )
    edges = np.append(even, further)
    return data.g2(np.concatenate([-edges[::-1], [0], edges]))


def _is_pulsed(tags: TimeTags) -> bool:
    """Syncs alone do not say so, since they may come from a clock."""
    if tags.period:
        return any(DecaySketch(curve, None, "").rises for curve in decay_curves(tags).values())
    try:
        tags.peak_areas(1)
    except ValueError:
        return False
    return True
