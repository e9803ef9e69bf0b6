"""Labelled arrays from each point of a grid, as one set with the grid's dimensions in front."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .labelled import Array, Labelled, Variable, varies


def stacked(points: Sequence[Labelled], axes: Mapping[str, Variable]) -> Labelled:
    """Join the `points` of the grid that `axes` span, listed with the last axis running fastest.

    Shorter arrays are padded with NaN. If a coordinate differs between points, it gains the grid's
    dimensions along which it changes.
    """
    first, grid = points[0], {name: axis.values.size for name, axis in axes.items()}
    if any(_layout(point) != _layout(first) for point in points):
        raise ValueError(
            "the results of a scan must have the same fields, axes and orders to form a dataset, but these "
            "differ; return arrays in a dictionary."
        )
    fields = {name: _gathered([point.fields[name] for point in points], grid) for name in first.fields}
    coordinates = dict(axes)
    for name in first.coordinates:
        coordinate = _without_repeats(
            _gathered([point.coordinates[name] for point in points], grid), len(grid)
        )
        # If the scan's axis is also one of the result's, the result's label and unit are kept.
        is_other = name in axes and not _same(coordinate, axes[name])
        coordinates[f"result_{name}" if is_other else name] = coordinate
    sizes = grid | {name: max(point.sizes[name] for point in points) for name in first.sizes}
    if clash := grid.keys() & {*first.sizes, *fields}:
        raise ValueError(
            f"{clash.pop()} names both an axis of the scan and a part of its values; rename one."
        )
    # A coordinate that changes from point to point cannot name a dimension.
    renamed = {
        name: f"{name}_index"
        for name in first.sizes
        if name in coordinates and coordinates[name].values.ndim > 1
    }

    def rename(variables: Mapping[str, Variable]) -> dict[str, Variable]:
        return {
            name: each._replace(dimensions=tuple(renamed.get(part, part) for part in each.dimensions))
            for name, each in variables.items()
        }

    sizes = {renamed.get(name, name): size for name, size in sizes.items()}
    return Labelled(sizes, rename(coordinates), rename(fields), first.components)


def one_point(data: Labelled, place: Mapping[str, int]) -> Labelled:
    """What `stacked` was given at one `place` of its grid, with the grid's values as scalar coordinates."""
    data = _indexed(data, place)
    lengths = {
        each.dimensions[0]: slice(np.count_nonzero(each.values == each.values))
        for each in data.coordinates.values()
        if len(each.dimensions) == 1
    }
    return _indexed(data, lengths)


def _indexed(data: Labelled, index: Mapping[str, int | slice]) -> Labelled:
    sizes = {name: np.empty(size)[index.get(name, slice(None))].shape for name, size in data.sizes.items()}

    def cut(variables: Mapping[str, Variable]) -> dict[str, Variable]:
        return {
            name: each._replace(
                dimensions=tuple(part for part in each.dimensions if sizes[part]),
                values=each.values[(..., *(index.get(part, slice(None)) for part in each.dimensions))],
            )
            for name, each in variables.items()
        }

    kept = {name: shape[0] for name, shape in sizes.items() if shape}
    return replace(data, sizes=kept, coordinates=cut(data.coordinates), fields=cut(data.fields))


def _layout(data: Labelled) -> object:
    dimensions = {name: each.dimensions for name, each in (data.coordinates | data.fields).items()}
    return dimensions, [data.sizes[name] for name in data.components]


def _gathered(variables: Sequence[Variable], grid: Mapping[str, int]) -> Variable:
    arrays = [each.values for each in variables]
    shapes = {array.shape for array in arrays}
    shape = tuple(map(max, zip(*shapes, strict=True)))
    if len(shapes) > 1:
        arrays = [_padded(array, shape) for array in arrays]
    values = np.array(arrays).reshape((*grid.values(), *shape))
    return variables[0]._replace(dimensions=(*grid, *variables[0].dimensions), values=values)


def _padded(array: Array, shape: tuple[int, ...]) -> Array:
    padded = np.full(shape, np.nan, np.result_type(array, float))
    padded[tuple(map(slice, array.shape))] = array
    return padded


def _without_repeats(variable: Variable, leading: int) -> Variable:
    """`variable` without those of its `leading` dimensions along which it does not change."""
    dimensions, values = variable.dimensions, variable.values
    kept = [at >= leading or varies(values, at - values.ndim) for at in range(values.ndim)]
    return variable._replace(
        dimensions=tuple(name for name, keep in zip(dimensions, kept, strict=True) if keep),
        values=values[(..., *(slice(None) if keep else 0 for keep in kept))],
    )


def _same(first: Variable, second: Variable) -> bool:
    return first.dimensions == second.dimensions and np.array_equal(first.values, second.values)
