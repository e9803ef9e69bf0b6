"""From the tables of a model file to the library calls that they describe. Nothing is computed yet."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import photonstats as ps
from photonstats.units.spelling import PURE, TIME

from ._call import Call
from ._catalog import (
    ENVELOPES,
    QUESTIONS,
    Family,
    Maker,
    alternatives,
    family_of,
    parameters_of,
    product_of,
    takes_list,
    takes_one_number,
)
from ._dimensions import dimension_of
from ._mistakes import Mistake, choice, shown
from ._numbers import Numbers, whole
from ._parameters import Free, Scanned, name_parameters
from ._responses import response
from ._sweeps import spread_sweeps

# The version of the model files' format.
FORMAT = 1
# The objects in one file are limited, since each may be an emitter of many megabytes.
MAX_TABLES = 200

# By argument name: the full key under which a value was written, and that value.
Entries = Mapping[str, tuple[str, Any]]


@dataclass
class ModelFile:
    """What a file says: one call, which can be made at any values of the parameters that it leaves open."""

    call: Call
    scanned: dict[str, Scanned]
    free: dict[str, Free]

    def at(self, **values: Any) -> Call:
        """The call at these values, in rad/s and s. A free parameter that is left out has its start."""
        call = self.call.at({name: each.start for name, each in self.free.items()} | values)
        spread_sweeps(call)
        return call


def read_model(
    document: Mapping[str, Any], question: Maker | None = None, folder: Path = Path()
) -> ModelFile:
    """A call of `question`, by default the one in [compute]. Files that it names are found from `folder`."""
    version = whole("format", document.get("format", FORMAT))
    if version != FORMAT:
        remedy = "install a later photonstats" if version > FORMAT else f"write format = {FORMAT}"
        raise Mistake(
            f"release {ps.__version__} reads format {FORMAT}, not {shown(version)}; {remedy}.", "format"
        )
    objects = {
        name: None
        for maker in QUESTIONS.makers.values()
        for name, parameter in parameters_of(maker).items()
        if family_of(parameter)
    }
    for name in document:
        choice("table or key", name, [*objects, "compute", "format"])
    entries: dict[str, tuple[str, Any]] = {}
    if question is None:
        if "compute" not in document:
            raise Mistake("the table [compute] is missing; `photonstats example` shows whole files.")
        question, entries = _selected("compute", document["compute"], QUESTIONS)
    for name in filter(document.__contains__, objects):
        if name in entries:
            raise Mistake("is given twice, as a table and in [compute]; remove one.", name)
        if name not in parameters_of(question):
            taken = [each for each in objects if each in parameters_of(question)]
            raise Mistake(f"{question.__name__} takes no such table, only {', '.join(taken)}.", name)
        entries[name] = name, document[name]
    reader = _Reader(folder)
    call = reader.call("compute", question, entries)
    named = name_parameters(reader.numbers.parameters)
    return ModelFile(
        call,
        {name: each for name, each in named.items() if isinstance(each, Scanned)},
        {name: each for name, each in named.items() if isinstance(each, Free)},
    )


def _selected(key: str, table: object, family: Family) -> tuple[Maker, dict[str, tuple[str, Any]]]:
    """The maker that a table names, and the table's other entries."""
    if not isinstance(table, dict):
        raise Mistake(f"must be one table, headed [{key}], but is {shown(table)}.", key)
    entries = {name: (f"{key}.{name}", value) for name, value in table.items() if name != family.selector}
    if not family.selector:
        return next(iter(family.makers.values())), entries
    if family.selector not in table:
        raise Mistake(f"{family.selector} is missing; set it to one of {', '.join(family.makers)}.", key)
    return family.makers[choice(family.selector, table[family.selector], family.makers, key)], entries


class _Reader:
    """Reads each value as its parameter's annotation asks."""

    def __init__(self, folder: Path) -> None:
        self.numbers = Numbers()
        self._folder = folder
        self._tables = 0

    def call(self, key: str, maker: Maker, entries: Entries) -> Call:
        self._tables += 1
        if self._tables > MAX_TABLES:
            raise Mistake(
                f"a model file may describe at most {MAX_TABLES} objects; use Python for more.", key
            )
        parameters = parameters_of(maker)
        for name in entries:
            choice("key", name, parameters, key)
        call = Call(key, maker, {})
        # A bath's exponent goes first, since the unit of its strength depends on it.
        for name, parameter in sorted(parameters.items(), key=lambda item: item[0] != "exponent"):
            if name in entries:
                call.arguments[name] = self._value(*entries[name], parameter, call)
            elif name == "laser" and product_of(call.arguments["emitter"].maker) is ps.MasterEquation:
                call.arguments[name] = None
            elif parameter.default is parameter.empty:
                raise Mistake(f"{name} is missing, and {maker.__name__} needs it.", key)
        return call

    def _value(self, key: str, value: Any, parameter: inspect.Parameter, owner: Call) -> Any:
        if family := family_of(parameter):
            if family is ENVELOPES:
                return self._envelope(key, value)
            if parameter.name == "laser" and isinstance(drives := _drives_of(owner), dict):
                return self._named_lasers(key, value, family, drives)
            return (
                self._objects(key, value, family)
                if takes_list(parameter)
                else self._object(key, value, family)
            )
        if parameter.name == "afterpulsing":
            return self._traps(key, value)
        accepted = alternatives(parameter.annotation)
        words = [each for each in accepted if isinstance(each, str) and each.isidentifier()]
        if words and (isinstance(value, str) or words == accepted):
            return choice("value", value, words, key)
        if accepted == [bool]:
            if not isinstance(value, bool):
                raise Mistake(f"must be true or false, without quotes, but is {shown(value)}.", key)
            return value
        if all(each is int for each in accepted):
            one = takes_one_number(parameter) and parameter.name not in ("order", "seed")
            return self.numbers.scalar(key, value, None) if one else _integers(key, value)
        dimension = dimension_of(owner.maker.__name__, parameter.name, owner.arguments)
        if parameter.name == "exponent":
            # The unit of the strength depends on it, so it cannot be left open.
            return self.numbers.real(key, value, dimension)
        if (
            parameter.name == "jitter"
            and isinstance(value, dict)
            and value.keys() & {"times", "values", "file"}
        ):
            return response(key, value, self.numbers, self._folder)
        if parameter.name in ("drive", "excitation") and isinstance(value, dict):
            return {name: self.numbers.read(f"{key}.{name}", each, dimension) for name, each in value.items()}
        if accepted == [complex]:
            return self.numbers.complex_scalar(key, value, dimension)
        if takes_one_number(parameter):
            return self.numbers.scalar(key, value, dimension)
        if parameter.name == "detuning" and isinstance(value, dict) and value.keys() == {"from", "to"}:
            return self.numbers.span(key, value, dimension)
        return self.numbers.read(key, value, dimension)

    def _object(self, key: str, table: object, family: Family) -> Call:
        return self.call(key, *_selected(key, table, family))

    def _objects(self, key: str, value: object, family: Family) -> Call | list[Call]:
        """One object, or a list of them."""
        if not isinstance(value, list):
            return self._object(key, value, family)
        return [self._object(f"{key}[{index}]", item, family) for index, item in enumerate(value)]

    def _named_lasers(self, key: str, table: object, family: Family, drives: Mapping[str, Any]) -> Any:
        if not isinstance(table, dict) or table.keys() != drives.keys():
            tables = ", ".join(f"[{key}.{name}]" for name in drives)
            raise Mistake(
                f"the emitter has named drives, so it needs the tables {tables[:200]} and no other.", key
            )
        return {name: self._objects(f"{key}.{name}", each, family) for name, each in table.items()}

    def _envelope(self, key: str, value: object) -> Call:
        """An envelope, which its key `factor` multiplies, or the sum of a list of them."""
        if isinstance(value, list) and value:
            terms = [self._envelope(f"{key}[{index}]", item) for index, item in enumerate(value)]
            return Call(key, lambda terms: sum(terms), {"terms": terms})
        if not isinstance(value, dict) or "factor" not in value:
            return self._object(key, value, ENVELOPES)
        shape = self._object(key, {name: each for name, each in value.items() if name != "factor"}, ENVELOPES)
        factor = self.numbers.complex_scalar(f"{key}.factor", value["factor"], PURE)
        return Call(key, lambda factor, shape: factor * shape, {"factor": factor, "shape": shape})

    def _traps(self, key: str, value: object) -> list[list[Any]]:
        """A detector's afterpulsing, in which the two numbers of each pair have different dimensions."""
        if not isinstance(value, list) or not all(
            isinstance(trap, list) and len(trap) == 2 for trap in value
        ):
            form = 'a list of [probability, lifetime] pairs, such as [[0.01, "50 ns"]]'
            raise Mistake(f"must be {form}, but is {shown(value)}.", key)
        return [
            [
                self.numbers.scalar(f"{key}[{index}][{at}]", trap[at], each)
                for at, each in enumerate((PURE, TIME))
            ]
            for index, trap in enumerate(value)
        ]


def _drives_of(question: Call) -> object:
    """The argument `drive` of the question's emitter, which is read before its laser."""
    emitter = question.arguments.get("emitter")
    return emitter and emitter.arguments.get("drive")


def _integers(key: str, value: object) -> Any:
    if isinstance(value, list):
        return [_integers(f"{key}[{index}]", item) for index, item in enumerate(value)]
    return whole(key, value)
