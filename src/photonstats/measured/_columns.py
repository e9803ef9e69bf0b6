"""Checks of the arrays that a `Measurement` is made from."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Floats, Integers
from .._checks import described, refusal


def _numbers(name: str, value: Any, minimum: float | None, gaps: bool) -> Floats:
    """As `real_array`. With `gaps`, NaN may stand where nothing was measured."""
    if not gaps:
        return _checks.real_array(name, value, minimum=minimum)
    given = _checks._numbers(name, value, real=True)
    missing = np.isnan(given)
    array = np.where(missing, np.nan, _checks.real_array(name, np.where(missing, 0, given), minimum=minimum))
    array.setflags(write=False)
    return array


def column(
    name: str,
    value: Any,
    size: int,
    *,
    minimum: float | None = None,
    single: bool = False,
    gaps: bool = False,
) -> Floats:
    """One number for each point. With `single`, a lone number is repeated for all of them."""
    array = _numbers(name, value, minimum, gaps)
    if array.shape != (size,) and (array.ndim or not single):
        remedy = "give one for each point of the axis"
        raise ValueError(refusal(name, f"have shape ({size},)", f"shape {array.shape}", remedy))
    return np.broadcast_to(array, size)


def whole(counts: Floats) -> Integers:
    if (wrong := (counts != np.rint(counts)) | (counts >= 2.0**63)).any():
        got = _checks.first_flagged(counts, wrong)
        raise ValueError(refusal("counts", "be whole numbers", got, "pass normalised data as values"))
    whole = counts.astype(np.int64)
    whole.setflags(write=False)
    return whole


def edges(edges: ArrayLike, size: int) -> Floats:
    array = _checks.real_array("edges", edges)
    if array.shape != (size + 1,) or (np.diff(array) < 0).any():
        requirement = f"be {size + 1} numbers in rising order"
        raise ValueError(refusal("edges", requirement, described(array), "give both ends of every bin"))
    return array


def replicates(replicates: ArrayLike, size: int) -> Floats:
    array = _numbers("replicates", replicates, None, True)
    if array.shape[1:] != (size,) or len(array) < 2:
        requirement = f"have shape (blocks, {size}) with two blocks or more"
        raise ValueError(refusal("replicates", requirement, f"shape {array.shape}", "give one curve a row"))
    return array


def channels(channels: object) -> tuple[int, ...]:
    listed = _checks.sequence("channels", channels, "channel numbers")
    return tuple(_checks.integer("channels", channel, minimum=-(2**15)) for channel in listed)
