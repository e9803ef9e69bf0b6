"""Named axes for the questions that answer with a plain array."""

from typing import Any

import numpy as np
from scipy import sparse

from photonstats._output.labelled import Labelled, Variable
from photonstats._results.layout import DETUNING, PUMP, RABI, TIMES, entries

from ._call import Call


def labelled_array(answer: Any, question: Call) -> Labelled:
    """A sparse matrix, a list of detunings or a stack of matrices, with the place of each element."""
    if isinstance(answer, sparse.csr_array):
        elements, along = answer.tocoo(), ("element",)
        places = {"row": elements.row, "column": elements.col}
        coordinates = {name: Variable(along, values, name, "") for name, values in places.items()}
        field = Variable(along, elements.data, "Liouvillian", "1/s")
        return Labelled({"element": elements.nnz}, coordinates, {"values": field}, ())
    if answer.ndim == 1:
        field = Variable(("point",), answer, "detuning", "rad/s")
        return Labelled({"point": len(answer)}, {}, {"detuning": field}, ())
    lasers, levels = question.arguments["laser"], np.arange(answer.shape[-1])
    # The axes of a density matrix, from the slowest to the fastest.
    given = [each for axis in (PUMP, RABI, DETUNING) for each in entries(axis, _of_each(lasers, axis.name))]
    given.append((TIMES, question.arguments.get("times")))
    coordinates = {
        axis.name: Variable((axis.name,), np.ravel(values), axis.label, axis.unit)
        for axis, values in given
        if np.ndim(values)
    }
    coordinates |= {name: Variable((name,), levels, name, "") for name in ("row", "column")}
    sizes = {name: each.values.size for name, each in coordinates.items()}
    field = Variable(tuple(sizes), answer.reshape(*sizes.values()), "density matrix", "")
    return Labelled(sizes, coordinates, {"values": field}, ())


def _of_each(lasers: Any, name: str) -> Any:
    """The argument `name` of the call that makes each laser, in the form in which a result would hold it."""
    if isinstance(lasers, dict):
        return {drive: _of_each(own, name) for drive, own in lasers.items()}
    if isinstance(lasers, list):
        return tuple(_of_each(laser, name) for laser in lasers)
    return lasers and lasers.arguments.get(name)
