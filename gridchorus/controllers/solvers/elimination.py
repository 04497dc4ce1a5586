"""Removes a program's equalities, leaving the smallest dense problem."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from gridchorus.controllers.solvers.program import REGULARISATION, Data, Program

_STATE_PREFERENCE = 1e3
_RANK_TOLERANCE = 1e-11


class Reduced(NamedTuple):
    """Data in terms of the kept columns. The first bounds are theirs, the rest belong to `Elimination.rows`."""

    origin: np.ndarray
    linear: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Elimination:
    """Solves the equalities for some columns, in terms of the kept ones. Binaries are always kept."""

    def __init__(self, program: Program) -> None:
        equalities = program.equalities.toarray()
        self._regularisation = REGULARISATION * program.worth
        preference = np.where(program.worth == 0, _STATE_PREFERENCE, 1.0) * ~program.binary
        rotation, triangle, order = linalg.qr(equalities * preference, mode="economic", pivoting=True)
        rank = int(np.sum(np.abs(triangle.diagonal()) > _RANK_TOLERANCE))
        self._solved, self.kept = order[:rank], np.sort(order[rank:])
        self._origin_map = preference[self._solved, None] * linalg.solve_triangular(
            triangle[:rank, :rank], rotation[:, :rank].T
        )
        self._solved_map = -self._origin_map @ equalities[:, self.kept]
        self._solved_map[np.abs(self._solved_map) < 1e-13] = 0.0
        self._order = np.concatenate([self.kept, self._solved])
        self._place = np.argsort(self._order)
        self._no_lower_bounds = np.full(program.inequalities.shape[0], -np.inf)
        self._inequalities = program.inequalities
        self.rows = np.vstack([self._solved_map, program.inequalities @ self.in_kept_terms(slice(None))])

    def in_kept_terms(self, columns: np.ndarray | slice) -> np.ndarray:
        return np.vstack([np.eye(len(self.kept)), self._solved_map])[self._place[columns]]

    def hessian(self, curvature: np.ndarray) -> np.ndarray:
        curvature = curvature + self._regularisation
        return np.diag(curvature[self.kept]) + (self._solved_map.T * curvature[self._solved]) @ self._solved_map

    def project(self, linear: np.ndarray) -> np.ndarray:
        """A linear cost on all columns as one on the kept columns."""
        return linear[self.kept] + linear[self._solved].dot(self._solved_map)

    def expand(self, kept: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return np.concatenate((kept, self._solved_map.dot(kept)))[self._place] + origin

    def reduce(self, data: Data) -> Reduced:
        origin = np.zeros(len(data.linear))
        origin[self._solved] = self._origin_map.dot(data.equal_to)
        row_room = data.at_most - self._inequalities @ origin
        return Reduced(
            origin,
            self.project(data.linear + (data.curvature + self._regularisation) * origin),
            np.concatenate(((data.lower - origin)[self._order], self._no_lower_bounds)),
            np.concatenate(((data.upper - origin)[self._order], row_room)),
        )
