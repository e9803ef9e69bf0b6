"""A call of the library that is written down, and not yet made."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ._catalog import Maker
from ._mistakes import refusals
from ._parameters import Parameter


@dataclass
class Call:
    """A call of `maker`, written at `key`. Arguments may be further calls, or lists or dicts of them."""

    key: str
    maker: Maker
    arguments: dict[str, Any]

    def walk(self) -> Iterator["Call"]:
        """This call and all within it."""
        yield self
        yield from _calls_in(self.arguments)

    def at(self, values: Mapping[str, Any]) -> "Call":
        """A copy with these `values` in place of the parameters."""
        return Call(self.key, self.maker, _mapped(lambda each: _at(each, values), self.arguments))

    def made_arguments(self) -> dict[str, Any]:
        """The arguments, with each call among them made into its object."""
        return dict(_mapped(_made, self.arguments))

    def __call__(self) -> Any:
        arguments = self.made_arguments()
        with refusals(self.key):
            return self.maker(**arguments)


def _calls_in(value: Any) -> Iterator[Call]:
    if isinstance(value, Call):
        yield from value.walk()
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _calls_in(item)


def _at(value: Any, values: Mapping[str, Any]) -> Any:
    if isinstance(value, Parameter):
        return values[value.name]
    return value.at(values) if isinstance(value, Call) else value


def _made(value: Any) -> Any:
    return value() if isinstance(value, Call) else value


def _mapped(function: Callable[[Any], Any], value: Any) -> Any:
    """`value` with `function` applied to everything that its nested lists and dicts hold."""
    if isinstance(value, dict):
        return {name: _mapped(function, item) for name, item in value.items()}
    return [_mapped(function, item) for item in value] if isinstance(value, list) else function(value)
