"""Proper orthogonal decomposition: the leading singular vectors of snapshots that arrive in batches."""

import numpy as np

from ..._arrays import Floats


class Subspace:
    """A subspace that holds the `exact` columns, and every snapshot to within `tolerance`."""

    def __init__(self, exact: Floats, tolerance: float) -> None:
        self._tolerance = tolerance
        self._rows = np.zeros((0, len(exact)))
        self._coefficients: list[Floats] = []
        norms = np.linalg.norm(exact, axis=0)
        for column in (exact[:, norms > 0] / norms[norms > 0]).T:
            self._extend(column[None].copy(), 8 * np.finfo(float).eps)
        self._exact = len(self._rows)

    def add(self, snapshots: Floats) -> int:
        """Take in more snapshots, one a column, and return the number of new directions."""
        before = len(self._rows)
        self._extend(snapshots.T.copy(), self._tolerance / 4)
        self._coefficients.append(self._rows[self._exact :] @ snapshots)
        return len(self._rows) - before

    def basis(self) -> Floats:
        """Orthonormal rows: those of the exact columns, then the others by their weight."""
        rest = self._rows[self._exact :]
        if not len(rest):
            return self._rows
        padded = [np.pad(each, ((0, len(rest) - len(each)), (0, 0))) for each in self._coefficients]
        directions, weights, _ = np.linalg.svd(np.hstack(padded), full_matrices=False)
        return np.vstack([self._rows[: self._exact], directions[:, weights > self._tolerance].T @ rest])

    def _extend(self, rows: Floats, tolerance: float) -> None:
        for _ in range(2):
            rows -= (rows @ self._rows.T) @ self._rows
        rows = rows[np.linalg.norm(rows, axis=1) > tolerance]
        if len(rows):
            directions, weights, _ = np.linalg.svd(rows.T, full_matrices=False)
            new = directions[:, weights > tolerance]
            # A weak direction is only roughly orthogonal to the others.
            new = np.linalg.qr(new - self._rows.T @ (self._rows @ new))[0]
            self._rows = np.vstack([self._rows, new.T])
