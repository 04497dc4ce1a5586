"""Outer approximation for large mixed-integer problems: HiGHS picks the binaries, Clarabel does the rest.

Cones and squares are replaced by tangents, which only widens the problem, so HiGHS's bound holds for the real one.
Each choice of binaries gives a real plan and more tangents. Where curvature is slight, as that of a grid's losses
is, one or two choices close the gap.
"""

from contextlib import suppress
from time import perf_counter

import numpy as np
from scipy import sparse

from gridchorus.controllers.solvers.open import OpenWorkspace
from gridchorus.controllers.solvers.program import (
    INTEGRALITY,
    Data,
    Found,
    Infeasible,
    Limits,
    OutOfTime,
    Program,
    SolverError,
)

_ACCURACY = 1e-6
_LINEAR_SHARE = 0.8  # of the gap; the rest is left for the tangents' error
_NEW_TANGENT = 1e-4


class OuterWorkspace(OpenWorkspace):
    def search(self, data: Data, relaxed: np.ndarray, integer: np.ndarray, limits: Limits) -> Found:
        if self._dense:
            return super().search(data, relaxed, integer, limits)
        deadline, bound = perf_counter() + limits.seconds, data.objective(relaxed)
        allowed = max(limits.absolute_gap, _ACCURACY * max(abs(bound), 1.0))
        linear = _Tangents(self._program, data, integer)
        linear.add_at(relaxed)
        plans: dict[bytes, np.ndarray] = {}
        whole = relaxed[integer] > INTEGRALITY
        while (key := whole.tobytes()) not in plans:
            with suppress(SolverError):
                self.load(data.bounded(np.flatnonzero(integer), whole, whole))
                plans[key] = self.minimise(np.zeros(len(relaxed)))
                linear.add_at(plans[key])
            best = min(plans.values(), key=data.objective, default=None)
            if (best is not None and data.objective(best) - bound <= allowed) or perf_counter() > deadline:
                break
            point, lower = linear.solve(deadline - perf_counter(), _LINEAR_SHARE * allowed, best)
            bound, whole = max(bound, lower), point[integer] > 0.5
            if not linear.add_at(point) and whole.tobytes() == key:
                break
        if not plans:
            raise SolverError("no choice of on/off decisions could be completed to a plan")
        best = min(plans.values(), key=data.objective)
        gap = max(data.objective(best) - bound, 0.0)
        return Found(best, gap, gap > allowed and perf_counter() > deadline)


class _Tangents:
    """The linear problem. After the program's columns come the halved squares of those with curvature."""

    def __init__(self, program: Program, data: Data, integer: np.ndarray) -> None:
        import highspy

        self._program, self._data, self._curved = program, data, np.flatnonzero(data.curvature)
        self._normals: list[np.ndarray] = []
        self._centres: list[np.ndarray] = []
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("mip_rel_gap", 0.0)
        squares = len(self._curved)
        size, lower = program.size + squares, np.minimum(data.lower, data.upper)
        highs.addVars(size, np.r_[lower, np.zeros(squares)], np.r_[data.upper, np.full(squares, np.inf)])
        highs.changeColsCost(size, np.arange(size), np.r_[data.linear, data.curvature[self._curved]])
        highs.changeColsIntegrality(int(integer.sum()), np.flatnonzero(integer), np.ones(integer.sum(), np.uint8))
        self._add(program.equalities, data.equal_to, data.equal_to)
        self._add(program.inequalities, data.at_most)

    def _add(self, rows: sparse.csr_array, upper: np.ndarray, lower: np.ndarray | None = None) -> int:
        lower = np.full(len(upper), -np.inf) if lower is None else lower
        self._highs.addRows(len(upper), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        return len(upper)

    def add_at(self, x: np.ndarray) -> int:
        """Returns how many of the tangents at `x` were new."""
        return self._touch_squares(x) + self._touch_cones(x)

    def _touch_squares(self, x: np.ndarray) -> int:
        centre, size, count = x[self._curved], self._program.size, len(self._curved)
        new = np.ones(count, dtype=bool)
        for old in self._centres:
            new &= np.abs(centre - old) > _NEW_TANGENT
        self._centres.append(centre)
        slopes = sparse.csr_array((centre, (np.arange(count), self._curved)), (count, size))
        return self._add(sparse.csr_array(sparse.hstack([slopes, -sparse.eye_array(count)]))[new], centre[new] ** 2 / 2)

    def _touch_cones(self, x: np.ndarray) -> int:
        cones, sizes = self._program.cones, self._program.cone_sizes
        if cones is None:
            return 0
        starts = np.r_[0, sizes.cumsum()]
        normal = self._data.apex - cones @ x
        normal[starts[:-1]] = 0.0
        normal /= -np.maximum(np.sqrt(np.add.reduceat(normal**2, starts[:-1])), 1e-12).repeat(sizes)
        normal[starts[:-1]] = 1.0
        new = np.ones(len(sizes), dtype=bool)
        for old in self._normals:
            new &= np.maximum.reduceat(np.abs(normal - old), starts[:-1]) > _NEW_TANGENT
        self._normals.append(normal)
        planes = sparse.csr_array((normal, np.arange(starts[-1]), starts))[new]
        return self._add(sparse.csr_array(planes @ cones), planes @ self._data.apex)

    def solve(self, seconds: float, absolute_gap: float, start: np.ndarray | None) -> tuple[np.ndarray, float]:
        """Its best point, and a lower bound on the program's objective. `start` is a plan to be beaten."""
        import highspy

        highs = self._highs
        highs.setOptionValue("time_limit", max(seconds, 0.0))
        highs.setOptionValue("mip_abs_gap", absolute_gap)
        if start is not None:
            solution = highspy.HighsSolution()
            solution.col_value = np.r_[start, start[self._curved] ** 2 / 2]
            highs.setSolution(solution)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        bound = info.mip_dual_bound + self._data.constant
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            return np.array(highs.getSolution().col_value[: self._program.size]), bound
        if start is not None:
            return start, bound if status == highspy.HighsModelStatus.kTimeLimit else -np.inf
        kinds = {highspy.HighsModelStatus.kInfeasible: Infeasible, highspy.HighsModelStatus.kTimeLimit: OutOfTime}
        raise kinds.get(status, SolverError)(f"HiGHS found no plan: {highs.modelStatusToString(status)}")
