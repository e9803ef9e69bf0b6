"""What a model file can name, as found among the library's public names and in their signatures."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple, get_args, get_origin

import photonstats as ps

Maker = Callable[..., Any]


class Family(NamedTuple):
    """The `makers` of one kind of object. Where there are several, a table's `selector` key names one."""

    makers: Mapping[str, Maker]
    selector: str = ""


@cache
def parameters_of(maker: Maker) -> Mapping[str, inspect.Parameter]:
    return {
        name: each
        for name, each in inspect.signature(maker, eval_str=True).parameters.items()
        if name[0] != "_"
    }


@cache
def product_of(maker: Maker) -> Any:
    """The type of what `maker` returns."""
    if inspect.ismethod(maker):
        return maker.__self__
    return maker if inspect.isclass(maker) else inspect.signature(maker, eval_str=True).return_annotation


def alternatives(annotation: Any) -> list[Any]:
    """The types and literal words that an annotation names, at any depth, apart from None."""
    if inner := get_args(annotation):
        return [each for part in inner for each in alternatives(part)]
    return [] if annotation is type(None) else [annotation]


@cache
def family_of(parameter: inspect.Parameter) -> Family | None:
    """The family whose objects `parameter` takes, if it takes any."""
    accepted = alternatives(parameter.annotation)
    for family in FAMILIES:
        if any(product_of(maker) in accepted for maker in family.makers.values()):
            return family
    return None


def takes_list(parameter: inspect.Parameter) -> bool:
    options = parameter.annotation, *get_args(parameter.annotation)
    return any(get_origin(option) in (Sequence, Iterable) for option in options)


def takes_one_number(parameter: inspect.Parameter) -> bool:
    """Whether `parameter` takes a number but no array of them."""
    options = parameter.annotation, *get_args(parameter.annotation)
    return (float in options or int in options) and complex not in options and not takes_list(parameter)


def _functions(module: ModuleType) -> dict[str, Maker]:
    return {name: each for name in module.__all__ if inspect.isfunction(each := getattr(module, name))}


def _named_constructors(kind: type) -> dict[str, Maker]:
    return {name: each for name, each in inspect.getmembers(kind, inspect.ismethod) if name[0] != "_"}


def _is_question(function: Maker) -> bool:
    """Whether a file can say all that `function` needs. It cannot hold measured tags."""
    return "emitter" in parameters_of(function) and "tags" not in parameters_of(function)


_HAND_WRITTEN = {
    "Emitter": ps.Emitter,
    **_named_constructors(ps.Emitter),
    "MasterEquation": ps.MasterEquation,
}

ENVELOPES = Family(_functions(ps.pulses), "shape")
FAMILIES = (
    Family(_functions(ps.models) | _HAND_WRITTEN, "model"),
    ENVELOPES,
    Family(_named_constructors(ps.Bath), "spectrum"),
    *(Family({kind.__name__: kind}) for kind in (ps.Laser, ps.Detector, ps.Filter)),
)
QUESTIONS = Family({name: each for name, each in _functions(ps).items() if _is_question(each)}, "quantity")
