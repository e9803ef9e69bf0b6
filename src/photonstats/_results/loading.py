"""From a saved file back to the result."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._output.formats import ARCHIVES, FORMAT_VERSION, Contents
from .._output.recipes import follow, restored
from .._version import __version__
from .layout import SWEPT, Axis
from .result import Result, result_types


def load(path: str | os.PathLike[str]) -> Any:
    """Give back the result that `Result.save` wrote as NPZ or NetCDF, in this or an earlier release.

    Nothing in the file is run, so it is safe to load one from anywhere.

    Parameters
    ----------
    path : str or path
        A file that ends in ``.npz`` or ``.nc``. A CSV file does not say what it holds.

    Returns
    -------
    Result
        Of the type that was saved, with the same arrays to the last bit, and the call's parameters.

    Raises
    ------
    ValueError
        If the file is damaged, holds no result, or needs a later release.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ps.g2(ps.models.two_level(gamma=1), ps.Laser(1), [0, 100]).save(f"{folder}/g2.npz")
    ...     again = ps.load(f"{folder}/g2.npz")
    >>> type(again).__name__, again.values.round(6)
    ('G2', array([0., 1.]))
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f'path must be a file name, but got {type(path).__name__}; pass one like "g2.npz".')
    file, name = Path(path).expanduser(), repr(os.fspath(path))
    if (archive := ARCHIVES.get(file.suffix.lower())) is None:
        raise ValueError(
            f"path must end in .npz or .nc, but got {name}; only those say which result they hold. "
            "Read a CSV table with ps.read_curve or numpy.genfromtxt, and time tags with ps.read_tags."
        )
    # A missing or forbidden file raises its usual error here. Any later error is about the file's contents.
    file.open("rb").close()
    try:
        contents = archive.read(file)
        if (version := int(contents.entries["format_version"])) <= FORMAT_VERSION:
            return _result(contents)
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(
            f"{name} holds no result that photonstats {__version__} can restore ({type(error).__name__}: "
            f"{str(error)[:200]}); it is damaged, is from a later release, "
            "or was not written by a result's .save()."
        ) from error
    raise ValueError(
        f"{name} has format {version}, but release {__version__} reads up to {FORMAT_VERSION}; "
        "install a later photonstats."
    )


def _result(contents: Contents) -> Result:
    parameters = json.loads(contents.entries["parameters"])
    if "result" in contents.entries:
        result: Result = follow(json.loads(contents.entries["result"]), contents.variables, result_types())
    else:
        result = _without_recipe(contents, parameters)
    object.__setattr__(result, "_setup", parameters)
    # Arrays that do not fit together fail here, and not in the user's next call.
    data = result._labelled()
    for name, variable in data.variables.items():
        if variable.values.shape != tuple(data.sizes[each] for each in variable.dimensions):
            raise ValueError(f"{name} does not fit its axes")
    return result


def _without_recipe(contents: Contents, parameters: Mapping[str, Any]) -> Any:
    """A file of the first release: its question names the type, and its parameters give the axes' shapes."""
    kind = result_types()[parameters["question"].title().replace("_", "")]
    # A type's quantities may depend on one of its fields, which in the first release had its default.
    variables, quantities = contents.variables, object.__new__(kind)._quantities
    attributes: dict[str, Any] = {each.name: variables[each.name].values[()] for each in quantities}
    dimensions = variables[quantities[0].name].dimensions

    def as_given(name: str, given: Any, last: int) -> Any:
        if name not in variables:
            return None
        shape = np.shape(variables[name].values) if given is None else _shape(given)
        values = variables[name].values
        if values.size == np.prod(shape):
            return values.reshape(shape)
        # A mesh was stored without its repeats. Its dimensions are those just before the place `last`.
        return variables[name].spread(dict(zip(dimensions[last - len(shape) : last], shape, strict=True)))

    last = len(dimensions) - len([axis for axis in quantities[0].axes if not isinstance(axis, Axis)])
    for axis in reversed([axis for axis in quantities[0].axes if isinstance(axis, Axis)]):
        attributes[axis.attribute] = as_given(axis.name, parameters.get(axis.attribute), last)
        last -= np.ndim(attributes[axis.attribute])
    detectors = parameters.get("detector") or parameters.get("detectors") or {}
    for axis in SWEPT:
        if isinstance(detectors, list) and any(
            f"{axis.name}_{at}" in variables for at in range(len(detectors))
        ):
            attributes[axis.name] = tuple(
                as_given(f"{axis.name}_{at}", (each["filter"] or {}).get(axis.name), last)
                for at, each in enumerate(detectors)
            )
        else:
            given = (parameters.get("laser") or {}) | (
                (isinstance(detectors, dict) and detectors.get("filter")) or {}
            )
            attributes[axis.name] = as_given(axis.name, given.get(axis.name), last)
    return restored(kind, attributes)


def _shape(described: Any) -> tuple[int, ...]:
    """The shape of an array, from the way in which a file's parameters record it."""
    if isinstance(described, dict):
        return tuple(described["shape"]) if "shape" in described else _shape(described["real"])
    return tuple(np.shape(described))
