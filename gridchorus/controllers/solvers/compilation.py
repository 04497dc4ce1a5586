"""Compiles a cvxpy problem once, to matrices and an affine map from its parameters to their data."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridchorus.controllers.solvers.program import Data

ParameterValues = Mapping[cp.Parameter, Any]


class Compilation:
    """Parameters may appear in linear costs and right-hand sides; the quadratic cost must be separable."""

    def __init__(self, problem: cp.Problem) -> None:
        for parameter in problem.parameters():
            parameter.value = np.zeros(parameter.shape)
        conic, *_ = problem.get_problem_data(cp.CLARABEL, enforce_dpp=True)
        tensors = conic[cp.settings.PARAM_PROB]
        matrix, equality_count = sparse.csr_array(conic["A"]), conic["dims"].zero
        row_count, size = matrix.shape
        hessian = sparse.csr_array(conic.get("P", (size, size)))
        self._curvature = hessian.diagonal()
        tensor = sparse.coo_array(tensors.A)
        in_right_side = tensor.row >= row_count * size
        self._parameter_count = tensors.total_param_size
        if (
            equality_count + conic["dims"].nonneg != row_count
            or hessian.count_nonzero() != np.count_nonzero(self._curvature)
            or np.any(tensor.col[~in_right_side] < self._parameter_count)
        ):
            raise NotImplementedError("cones, cross terms and parameters that multiply variables")
        self._first_column = dict(tensors.var_id_to_col)
        self._parameter_places = {
            each.id: slice(tensors.param_id_to_col[each.id], tensors.param_id_to_col[each.id] + each.size)
            for each in tensors.parameters
        }
        self.fixed_linear = np.asarray(conic["c"])

        matrix.eliminate_zeros()
        largest = abs(matrix).max(axis=1).toarray().ravel()
        row_scale = sparse.diags_array(1 / np.where(largest > 0, largest, 1.0))
        matrix = sparse.csr_array(row_scale @ matrix)
        right_side = row_scale @ sparse.csr_array(
            (
                tensor.data[in_right_side],
                (tensor.row[in_right_side] - row_count * size, tensor.col[in_right_side]),
            ),
            shape=(row_count, self._parameter_count + 1),
        )

        # A row with one entry, now 1 or -1, is a bound.
        rows = np.arange(equality_count, row_count)
        single = np.diff(matrix.indptr)[rows] == 1
        bounds = matrix[rows[single]]
        self._bound_places = bounds.indices + size * (bounds.data < 0)
        self.equalities, self.inequalities = matrix[:equality_count], matrix[rows[~single]]
        parts = [tensors.q, right_side[:equality_count], right_side[rows[~single]], right_side[rows[single]]]
        self._map = sparse.csr_array(sparse.vstack(parts))
        self._ends = np.cumsum([part.shape[0] for part in parts]).tolist()

    def columns(self, variable: cp.Variable) -> np.ndarray:
        """The column of each of the variable's entries, in its shape."""
        return self._first_column[variable.id] + np.arange(variable.size).reshape(variable.shape, order="F")

    def data(self, values: ParameterValues) -> Data:
        parameters = np.full(self._parameter_count + 1, np.nan)
        parameters[-1] = 1.0
        for parameter, value in values.items():
            if place := self._parameter_places.get(parameter.id):  # a unit's settings may leave one unused
                parameters[place] = value
        mapped, size = self._map @ parameters, len(self._curvature)
        cost_end, equal_end, at_most_end, _ = self._ends
        bounds = np.full(2 * size, np.inf)
        np.minimum.at(bounds, self._bound_places, mapped[at_most_end:])
        return Data(
            self._curvature,
            mapped[:size],
            -bounds[size:],
            bounds[:size],
            mapped[cost_end:equal_end],
            mapped[equal_end:at_most_end],
            float(mapped[size]),
        )
