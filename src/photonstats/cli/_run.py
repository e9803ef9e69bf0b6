"""``photonstats run``: read a model file, ask its question and deliver the answer."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import photonstats as ps

from . import _arrays, _destinations
from ._catalog import product_of
from ._document import read_document
from ._mistakes import Mistake, refusals
from ._reader import Call, read_question
from ._sweeps import spread_sweeps


def run(file: str, output: Path | None, plot: Path | None) -> None:
    try:
        document = read_document(file)
        question = read_question(document)
    except RecursionError:
        raise Mistake("its lists or tables are nested too deeply for a model file.", file) from None
    except Mistake as mistake:
        raise Mistake(str(mistake), file) from None
    _check_destinations(question, output, plot)
    spread_sweeps(question)
    answer = question()
    # The numbers go first, so that a picture which cannot be drawn does not lose them.
    try:
        _deliver(answer, output, question, document)
    except BrokenPipeError:
        _draw(answer, plot)
        raise
    _draw(answer, plot)


def _check_destinations(question: Call, output: Path | None, plot: Path | None) -> None:
    gives_result = product_of(question.maker) in ps.Result.__subclasses__()
    if output:
        _destinations.check_data_path(output, (".csv", ".npz", ".nc") if gives_result else (".csv", ".npz"))
    if plot:
        if not gives_result:
            raise Mistake(f"{question.maker.__name__} gives a plain array, which has no picture.", "--plot")
        _destinations.check_picture_path(plot)


def _deliver(answer: Any, output: Path | None, question: Call, document: Mapping[str, Any]) -> None:
    if isinstance(answer, ps.Result):
        answer.save(output or sys.stdout)
        return
    columns = _arrays.columns_of(answer, question)
    if not output:
        _arrays.write_csv(sys.stdout, columns)
        return
    with _destinations.replacing(output) as draft:
        if output.suffix.lower() == ".npz":
            _arrays.write_npz(draft, columns, document)
        else:
            with draft.open("w", encoding="ascii", newline="") as file:
                _arrays.write_csv(file, columns)


def _draw(result: ps.Result, plot: Path | None) -> None:
    if plot:
        with refusals("--plot"):
            _destinations.draw(result, plot)
