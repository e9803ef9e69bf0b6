"""The loops over double-doubles, against exact fractions."""

import numpy as np
import pytest
from fractional import distance, exact, random_pairs, value_of
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from photonstats._numerics.double_double.kernels import add_scaled
from photonstats._numerics.double_double.sparse_matrix import SparseMatrix, dense_sum, linked, widened

# The kernels take sixteen points at a time, and the rest one by one.
any_number_of_points = pytest.mark.parametrize("points", [1, 15, 16, 35])


def random_matrix(random, rows, columns, density=0.5):
    """A matrix whose second row is empty, and its elements as fractions."""
    present = (random.random((rows, columns)) < density) & (np.arange(rows) != 1)[:, None]
    elements = random_pairs(random, rows, columns) * present
    pattern = sparse.csr_array(present)
    return SparseMatrix(pattern.indptr, pattern.indices, *elements[:, present].copy(), columns), value_of(
        elements
    )


@any_number_of_points
def test_sparse_product(points):
    random = np.random.default_rng(points)
    matrix, elements = random_matrix(random, 5, 7)
    x, out, scale = (
        random_pairs(random, 7, points),
        random_pairs(random, 5, points),
        random.normal(size=points),
    )
    expected = value_of(out) + exact(scale) * (elements @ value_of(x))
    matrix.accumulate(out, x, scale)
    assert distance(out, expected) < 1e-30


@any_number_of_points
def test_a_slow_rate_survives_beside_a_fast_one(points):
    matrix = SparseMatrix.from_elements(
        (1, 3), np.zeros(3, int), np.arange(3), np.array([1e10, 1e-12, -1e10])
    )
    assert_array_equal((matrix @ widened(np.ones((3, points))))[0], 1e-12)


@any_number_of_points
def test_scaled_sum(points):
    random = np.random.default_rng(points)
    out, x, scale = (
        random_pairs(random, 3, points),
        random_pairs(random, 3, points),
        random_pairs(random, points),
    )
    expected = value_of(out) + value_of(scale) * value_of(x)
    add_scaled(out, x, scale)
    assert distance(out, expected) < 1e-30


@pytest.mark.parametrize(("parts", "tolerance"), [(1, 1e-14), (2, 1e-30)])
def test_dense_linear_combination(parts, tolerance):
    random = np.random.default_rng(0)
    matrices, elements = zip(*(random_matrix(random, 4, 6) for _ in range(3)), strict=True)
    scales = np.array([0.1, 0, -3.7])
    assert (
        distance(dense_sum(matrices, scales, parts=parts), np.tensordot(exact(scales), elements, 1))
        < tolerance
    )


def test_stacked_blocks_and_summed_rows():
    random = np.random.default_rng(0)
    (upper, above), (lower, below) = random_matrix(random, 3, 4), random_matrix(random, 4, 4)
    x = random_pairs(random, 4, 1)
    assert distance(SparseMatrix.stack([upper, lower]) @ x, np.vstack([above, below]) @ value_of(x)) < 1e-30
    assert distance(lower.sum_of_rows(3) @ x, below[:3].sum(axis=0) @ value_of(x)) < 1e-30


@pytest.mark.parametrize("seed", range(5))
def test_linked_coordinates_are_the_connected_components_of_the_seeds(seed):
    random = np.random.default_rng(seed)
    matrices = [random_matrix(random, 40, 40, density=0.012)[0] for _ in range(2)]
    _, labels = connected_components(abs(matrices[0].rounded()) + abs(matrices[1].rounded()), directed=False)
    seeds = np.arange(40) % 15 == 7
    assert_array_equal(linked(matrices, seeds, 40), np.isin(labels, labels[seeds]))


@pytest.mark.parametrize(("rows", "columns", "points"), [(4, 3, 2), (3, 4, 2), (3, 3, 1)])
def test_mismatched_shapes_are_refused_before_the_loop(rows, columns, points):
    matrix, _ = random_matrix(np.random.default_rng(0), 3, 3)
    with pytest.raises(ValueError, match="mismatched"):
        matrix.accumulate(np.zeros((2, rows, 2)), np.zeros((2, columns, 2)), np.ones(points))
