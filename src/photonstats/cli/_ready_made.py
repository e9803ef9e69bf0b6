"""The ready-made setups, which ``photonstats fit`` takes by name in place of a model file."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import photonstats as ps
from photonstats.measured.kinds import DECAY_CURVE, G2, Kind
from photonstats.units.spelling import EVENT_RATE, PURE, TIME, Dimension, parse_amount

from ._mistakes import Mistake, refusals


class ReadyMade(NamedTuple):
    """A setup's `maker`, the `kind` of curve that it takes besides time tags, and its options' defaults."""

    maker: Callable[..., Any]
    kind: Kind | None
    defaults: dict[str, Any]


SETUPS = {
    "lifetimes": ReadyMade(ps.setups.lifetimes, DECAY_CURVE, {"components": 1, "response": None}),
    "antibunching": ReadyMade(ps.setups.antibunching, G2, {"shelves": 0}),
    "switching": ReadyMade(ps.setups.switching, None, {"states": 2}),
}


def add_arguments(add: Callable[..., object], path: Callable[[str], Path]) -> None:
    add("--components", metavar="N", type=int, help="for lifetimes: how many; by default 1")
    add("--response", metavar="FILE", type=path, help="for lifetimes: the measured instrument response")
    add("--response-column", metavar="N", help="the response's column, if it is not that of the curve")
    add("--shelves", metavar="N", type=int, help="for antibunching: how many shoulders; by default 0")
    add("--states", metavar="N", type=int, help="for switching: how many; by default 2")
    add("--fix", metavar="NAME=VALUE", action="append", help="hold a setup's parameter, as in jitter=350ps")


def arguments_of(name: str | None, options: dict[str, Any]) -> dict[str, Any]:
    """Take the arguments of the setup `name` out of `options`. It is None for a model file."""
    for other, setup in SETUPS.items():
        if other != name and (wrong := [key for key in setup.defaults if key in options]):
            raise Mistake(f"it is for photonstats fit {other}.", f"--{wrong[0]}")
    if "response_column" in options and "response" not in options:
        raise Mistake("it needs --response.", "--response-column")
    if name is None and "fix" in options:
        raise Mistake("in a model file, give the parameter its value in place of { fit = ... }.", "--fix")
    return {key: options.pop(key, default) for key, default in SETUPS[name].defaults.items()} if name else {}


def held_values(entries: Sequence[str]) -> dict[str, float]:
    """The values of ``--fix``, in s and 1/s."""
    held = {}
    for entry in entries:
        name, equals, text = (part.strip() for part in entry.partition("="))
        with refusals(f"--fix {name}"):
            amount = parse_amount(text, _dimension(name)) if equals else None
            if amount is None or isinstance(amount.value, complex):
                raise Mistake("write a name and a real value, as in lifetime_1=2ns.", "--fix")
        # A setup's rates count events, so a hertz carries no 2 pi.
        held[name] = amount.value / (math.tau if amount.cyclic else 1)
    return held


def _dimension(name: str) -> Dimension:
    words = set(name.split("_"))
    if words & {"lifetime", "time", "delay", "jitter", "period"}:
        return TIME
    return (
        EVENT_RATE
        if words & {"brightness", "rate", "intensity", "background"} and "share" not in words
        else PURE
    )
