"""Compiles a cvxpy problem once, to matrices and an affine map from its parameters to their data."""

import warnings
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridchorus.controllers.solvers.program import Data

ParameterValues = Mapping[Any, Any]


class Compilation:
    """Parameters may appear in linear costs, right-hand sides and equalities; the quadratic cost must be separable."""

    def __init__(self, problem: cp.Problem) -> None:
        for parameter in problem.parameters():
            parameter.value = np.zeros(parameter.shape)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(too many|large number of) (parameters|subexpressions)")
            conic, *_ = problem.get_problem_data(cp.CLARABEL, enforce_dpp=True)
        tensors, counts = conic[cp.settings.PARAM_PROB], conic["dims"]
        matrix, equality_count, linear_count = sparse.csr_array(conic["A"]), counts.zero, counts.zero + counts.nonneg
        row_count, size = matrix.shape
        hessian = sparse.csr_array(conic.get("P", (size, size)))
        self._curvature = hessian.diagonal()
        tensor = sparse.coo_array(tensors.A)
        in_right_side = tensor.row >= row_count * size
        self._parameter_count = tensors.total_param_size
        varying = ~in_right_side & (tensor.col < self._parameter_count) & (tensor.data != 0)
        varying_columns, varying_rows = np.divmod(tensor.row[varying], max(row_count, 1))
        if (
            linear_count + sum(counts.soc) != row_count
            or hessian.count_nonzero() != np.count_nonzero(self._curvature)
            or np.any(varying_rows >= equality_count)
        ):
            raise NotImplementedError(
                "other cones, cross terms, and parameters that multiply variables in inequalities"
            )
        self._first_column = dict(tensors.var_id_to_col)
        self._parameter_places = {
            each.id: slice(tensors.param_id_to_col[each.id], tensors.param_id_to_col[each.id] + each.size)
            for each in tensors.parameters
        }
        self.fixed_linear = np.asarray(conic["c"])

        matrix.eliminate_zeros()
        largest = abs(matrix).max(axis=1).toarray().ravel()
        largest[linear_count:] = 1.0  # a cone's rows can only be scaled together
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
        rows = np.arange(equality_count, linear_count)
        single = np.diff(matrix.indptr)[rows] == 1
        bounds = matrix[rows[single]]
        self._bound_places = bounds.indices + size * (bounds.data < 0)
        self.equalities, self.inequalities = matrix[:equality_count], matrix[rows[~single]]
        self.cones, self.cone_sizes = matrix[linear_count:] if counts.soc else None, np.array(counts.soc, dtype=int)
        self._fixed_equalities, self._varying_places = self.equalities, (varying_rows, varying_columns)
        self._varying_factors = -tensor.data[varying] * row_scale.diagonal()[varying_rows]
        self._varying_parameters = tensor.col[varying]
        self._last_varied: tuple[np.ndarray, sparse.csr_array] | None = None
        if varying.any():
            self.equalities = abs(self.equalities) + self._placed(np.ones(len(varying_rows)))
        parts = [
            tensors.q,
            right_side[:equality_count],
            right_side[rows[~single]],
            right_side[rows[single]],
            right_side[linear_count:],
        ]
        self._map = sparse.csr_array(sparse.vstack(parts))
        self._ends = np.cumsum([part.shape[0] for part in parts]).tolist()

    def columns(self, variable: cp.Variable) -> np.ndarray:
        """The column of each of the variable's entries, in its shape."""
        return self._first_column[variable.id] + np.arange(variable.size).reshape(variable.shape, order="F")

    def data(self, values: ParameterValues) -> Data:
        parameters = np.full(self._parameter_count + 1, np.nan)
        parameters[-1] = 1.0
        for parameter, value in values.items():
            if place := self._parameter_places.get(
                getattr(parameter, "id", None)
            ):  # a unit's settings may leave one unused
                parameters[place] = value.ravel("F") if parameter.ndim > 1 else value
        mapped, size = self._map @ parameters, len(self._curvature)
        cost_end, equal_end, at_most_end, bounds_end, _ = self._ends
        bounds = np.full(2 * size, np.inf)
        np.minimum.at(bounds, self._bound_places, mapped[at_most_end:bounds_end])
        return Data(
            self._curvature,
            mapped[:size],
            -bounds[size:],
            bounds[:size],
            mapped[cost_end:equal_end],
            mapped[equal_end:at_most_end],
            float(mapped[size]),
            mapped[bounds_end:],
            self._varied_equalities(parameters) if self._varying_factors.size else None,
        )

    def _varied_equalities(self, parameters: np.ndarray) -> sparse.csr_array:
        """The same object as long as nothing changes, so that solvers keep their workspaces."""
        entries = self._varying_factors * parameters[self._varying_parameters]
        if self._last_varied is None or not np.array_equal(entries, self._last_varied[0]):
            self._last_varied = entries, self._fixed_equalities + self._placed(entries)
        return self._last_varied[1]

    def _placed(self, entries: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((entries, self._varying_places), self._fixed_equalities.shape)
