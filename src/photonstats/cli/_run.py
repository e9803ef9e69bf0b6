"""``photonstats run``: read a model file, ask its question and deliver the answer."""

import errno
import math
import sys
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

import photonstats as ps
from photonstats._output import files
from photonstats._output.canvas import save_figure
from photonstats._output.labelled import Labelled, Variable
from photonstats._output.parameters import describe
from photonstats._output.stacking import stacked
from photonstats.units.spelling import chosen_units

from ._arrays import labelled_array
from ._catalog import Maker, product_of
from ._destinations import check_data_path, check_picture_path
from ._document import read_document
from ._mistakes import Mistake, refusals
from ._page import draw_page
from ._reader import ModelFile, read_model
from ._simulated import check_request, save_tags
from ._sweeps import MAX_AXES

# Each point of a scan is a call of its own, and every result stays in memory until the end.
MAX_SCANNED = 100_000


def run(file: str, output: Path | None, plot: Path | None, units: str | None) -> None:
    document, model = read_file(file)
    _check_destinations(model, output, plot, units)
    answer = _answer(model)
    # The numbers go first, so that a picture which cannot be drawn does not lose them.
    try:
        _deliver(answer, output, units if _is_table(output) else None, document)
    except OSError as error:
        # If the reader of a pipe has gone, Windows reports an invalid argument.
        if output or not (isinstance(error, BrokenPipeError) or error.errno == errno.EINVAL):
            raise
        draw(answer, plot, units)
        raise BrokenPipeError from error
    draw(answer, plot, units)


def read_file(file: str, question: Maker | None = None) -> tuple[dict[str, Any], ModelFile]:
    """The tables of a model file, and what `read_model` makes of them."""
    try:
        document = read_document(file)
        return document, read_model(document, question, Path(file).parent)
    except RecursionError:
        raise Mistake("its lists or tables are nested too deeply for a model file.", file) from None
    except Mistake as mistake:
        raise Mistake(str(mistake), file) from None


def _answer(model: ModelFile) -> Any:
    """A result, or labelled arrays. The parameters that are scanned lead the axes."""

    def ask(**values: Any) -> Any:
        question = model.at(**values)
        answer = question()
        return labelled_array(answer, question) if isinstance(answer, np.ndarray | csr_array) else answer

    if not model.scanned:
        return ask()
    if (
        len(model.scanned) > MAX_AXES
        or math.prod(len(each.values) for each in model.scanned.values()) > MAX_SCANNED
    ):
        raise Mistake(
            f"at most {MAX_AXES} parameters may be scanned, at {MAX_SCANNED:,} points in all; "
            "use fewer, or ps.scan."
        )
    points = [
        dict(zip(model.scanned, values, strict=True))
        for values in product(*(each.values.tolist() for each in model.scanned.values()))
    ]
    try:
        answers = ps.scan(lambda point: ask(**point), point=points)
    except ps.ScanError as error:
        if not isinstance(error.__cause__, Mistake | MemoryError) or error.point is None:
            raise
        place = ", ".join(f"{name} = {value:g}" for name, value in error.point["point"].items())
        raise Mistake(str(error.__cause__), f"at {place}") from None
    axes = {
        name: Variable((name,), each.values, name, each.dimension.unit)
        for name, each in model.scanned.items()
    }
    with refusals():
        if isinstance(answers[0], Labelled):
            return stacked(answers.tolist(), axes)
        return ps.Dataset(answers.reshape([axis.values.size for axis in axes.values()]), **axes)


def _check_destinations(model: ModelFile, output: Path | None, plot: Path | None, units: str | None) -> None:
    kind = product_of(model.call.maker)
    if kind is ps.TimeTags:
        check_request(model, output, units)
    elif output:
        check_data_path(output)
    if plot:
        if not (isinstance(kind, type) and issubclass(kind, ps.Result | ps.TimeTags)):
            raise Mistake(f"{model.call.maker.__name__} gives a plain array, which has no picture.", "--plot")
        check_picture_path(plot)
    with refusals("--units"):
        chosen_units(units)
    if units is not None and not plot and not _is_table(output):
        raise Mistake(
            "NPZ and NetCDF files are always in rad/s and s; save .csv, or leave it out.", "--units"
        )


def _is_table(output: Path | None) -> bool:
    return output is None or output.suffix.lower() == ".csv"


def _deliver(answer: Any, output: Path | None, units: str | None, document: Mapping[str, Any]) -> None:
    with refusals("-o"):
        if isinstance(answer, ps.TimeTags):
            save_tags(answer, output)
        elif isinstance(answer, Labelled):
            notes = {"model_file": describe(document, {})}
            files.save(output or sys.stdout, answer, lambda: notes, chosen_units(units))
        else:
            answer.save(output or sys.stdout, units=units)


def draw(result: ps.Result | ps.TimeTags, plot: Path | None, units: str | None) -> None:
    if not plot:
        return
    if isinstance(result, ps.TimeTags):
        draw_page(result, "simulated", plot)
    else:
        # A Figure made without pyplot needs no display.
        from matplotlib.figure import Figure

        figure = Figure(layout="constrained")
        with refusals("--plot"):
            result.plot(figure.add_subplot(), units=units)
            save_figure(figure, plot)
