"""Read CVXPY's affine map from parameters to problem data. No other file knows its layout.

The map, `param_prob`, is internal to CVXPY, which is why only tested versions are allowed. It
states: minimise ½ xᵀPx + qᵀx + d, where F x + g is zero in the first rows, non-negative in the
next, and in second-order cones in the rest. Its sparse matrices `P`, `q` and `A` take the
parameters, stacked and followed by a 1, to P, [q; d] and [F g]. Everything is flattened by columns.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse

from jaxipm.cvxpy._affine import Affine, Constraints, Matrix
from jaxipm.cvxpy._checks import constraint_of
from jaxipm.cvxpy._quadratic import lifted
from jaxipm.cvxpy._solver import Solver

# The place of an entry that `diag` or `sparsity` fixes at zero.
NOWHERE = -1


class Canonical(NamedTuple):
    """Minimise ½ xᵀPx + cᵀx + offset.

    Each of `places` has the shape of a variable or a constraint. It holds their indices in the
    vector of x and the duals of the equalities, the inequalities and the cones. For an `SOC`
    constraint it is a pair, as its dual value is.
    """

    P: Matrix
    c: Affine
    offset: Affine
    equalities: Constraints
    inequalities: Constraints
    cones: Constraints
    soc_sizes: tuple[int, ...]
    places: tuple[Any, ...]


class _Reader(Solver):
    """Ends CVXPY's chain of reductions at the map, so that no parameter needs a value."""

    # Attributes then arrive as rows, like every other bound. It also stops CVXPY from deriving
    # bounds for its auxiliary variables, which would add barriers that the model does not have.
    BOUNDED_VARIABLES = False

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        # This negates the equalities' rows. From CVXPY 1.10 on, the chain has done it already.
        if not problem.formatted:
            problem = self.format_constraints(problem, self.EXP_CONE_ORDER)
        return {cp.settings.PARAM_PROB: problem}, {}


def canonicalise(
    problem: cp.Problem,
    parameters: Sequence[cp.Parameter],
    outputs: Sequence[cp.Variable | cp.Constraint],
) -> Canonical:
    """The data of a DPP problem, as functions of values that are flattened by rows."""
    # A constraint that is listed twice would have its dual value split between two rows.
    constraints = {constraint.id: constraint for constraint in problem.constraints}.values()
    # A problem caches its last reduction, and the user's own should keep theirs.
    restated = lifted(problem.objective)
    copy = cp.Problem(restated.objective, [*constraints, *restated.constraints])
    # Left to choose for a problem without parameters, CVXPY 1.10 makes no map.
    backend = None if copy.parameters() else cp.SCIPY_CANON_BACKEND
    data, chain, _ = copy.get_problem_data(_Reader(), enforce_dpp=True, canon_backend=backend)
    program = data[cp.settings.PARAM_PROB]
    n, m = program.x.size, program.constr_size
    renamed = chain.compose_param_id_map()
    stackers = [_stacker(program, parameter, renamed) for parameter in parameters]

    def affine(tensor: scipy.sparse.csr_array) -> Affine:
        return Affine(tensor[:, [-1]].toarray()[:, 0], tuple(tensor @ each for each in stackers))

    def matrix(tensor: Any, height: int, width: int) -> Matrix:
        # The tensor has a row for each entry, zeros included, so it must stay in COO form.
        tensor = scipy.sparse.coo_array(
            (0, program.total_param_size + 1) if tensor is None else tensor
        )
        tensor.sum_duplicates()
        tensor.eliminate_zeros()
        used, where = np.unique(tensor.row, return_inverse=True)
        packed = (tensor.data, (where, tensor.col)), (len(used), tensor.shape[1])
        columns, rows = np.divmod(used, height)
        return Matrix(affine(scipy.sparse.csr_array(*packed)), rows, columns, (height, width))

    objective = affine(scipy.sparse.csr_array(program.q))
    rows = _constraints(matrix(program.A if m else None, m, n + 1))
    sizes = tuple(map(int, program.cone_dims.soc))
    is_equality, in_cone = np.arange(m) < program.cone_dims.zero, np.arange(m) >= m - sum(sizes)
    variable_ids, constraint_ids = chain.compose_var_id_map(), chain.compose_constr_id_map()

    def places(output: Any) -> Any:
        owner = constraint_of(problem, output)
        if not isinstance(owner, cp.Constraint):
            return _places(program, output, variable_ids)
        duals = _dual_places(program, owner, constraint_ids)
        if output is owner:
            return duals if len(duals) > 1 else duals[0]
        return next(
            at for at, dual in zip(duals, owner.dual_variables, strict=True) if dual is output
        )

    return Canonical(
        P=matrix(program.P, n, n),
        c=objective[:n],
        offset=objective[n:],
        equalities=rows[is_equality],
        inequalities=rows[~is_equality & ~in_cone],
        cones=rows[in_cone],
        soc_sizes=sizes,
        places=tuple(map(places, outputs)),
    )


def _constraints(F_and_g: Matrix) -> Constraints:
    """A = −F and b = g. A row's dual value in CVXPY is then minus its marginal in `linprog`."""
    entries, rows, columns = F_and_g.entries, F_and_g.rows, F_and_g.columns
    m, n = F_and_g.shape[0], F_and_g.shape[1] - 1
    in_F, in_g = np.flatnonzero(columns < n), np.flatnonzero(columns == n)
    A = Matrix(entries[in_F] * -1, rows[in_F], columns[in_F], (m, n))
    return Constraints(A, entries[in_g].scattered(rows[in_g], m))


def _stacker(
    program: Any, parameter: cp.Parameter, renamed: dict[int, list[int]]
) -> scipy.sparse.csr_array:
    """The matrix that puts a parameter's value, flattened by rows, in its place in the stack."""
    # One with structure gets a packed stand-in, yet stays itself in the bounds of a variable.
    layouts = {parameter.id: _by_columns(parameter.shape)}
    layouts |= {stand_in: _packed(parameter) for stand_in in renamed.get(parameter.id, [])}
    shape = program.total_param_size + 1, parameter.size
    stacker = scipy.sparse.csr_array(shape)
    for identity in layouts.keys() & program.param_id_to_col.keys():
        layout = layouts[identity].ravel()
        sources = np.flatnonzero(layout != NOWHERE)
        targets = program.param_id_to_col[identity] + layout[sources]
        # The mean of mirrored entries gives a symmetric parameter a symmetric gradient.
        shares = 1 / np.bincount(targets)[targets]
        stacker += scipy.sparse.csr_array((shares, (targets, sources)), shape)
    return stacker


def _places(program: Any, variable: cp.Variable, renamed: dict[int, list[int]]) -> np.ndarray:
    # An attribute such as `nonneg` makes CVXPY swap the variable for one with a new id.
    (identity,) = renamed.get(variable.id, [variable.id])
    if identity not in program.var_id_to_col:  # It is empty, or only in empty expressions.
        return np.full(variable.shape, NOWHERE)
    layout = _packed(variable)
    return np.where(layout == NOWHERE, NOWHERE, program.var_id_to_col[identity] + layout)


def _dual_places(
    program: Any, constraint: cp.Constraint, renamed: dict[int, int]
) -> tuple[np.ndarray, ...]:
    """For each of its dual variables."""
    start, identity = program.x.size, renamed.get(constraint.id, constraint.id)
    for kept in program.constraints:
        if kept.id == identity and isinstance(constraint, cp.SOC):
            (t, X), rows = constraint.args, start + np.arange(kept.size)
            cones = rows.reshape(t.size, -1)
            tails = cones[:, 1:].T if constraint.axis == 0 else cones[:, 1:]
            return cones[:, 0].reshape(t.shape), tails.reshape(X.shape)
        if kept.id == identity:
            return (start + _by_columns(constraint.shape),)
        start += kept.size
    return tuple(np.full(dual.shape, NOWHERE) for dual in constraint.dual_variables)  # It is empty.


def _packed(leaf: cp.Variable | cp.Parameter) -> np.ndarray:
    """For each entry, its index among the independent entries, which are all that CVXPY keeps."""
    layout = np.full(leaf.shape, NOWHERE)
    if any(leaf.attributes[name] for name in ("symmetric", "PSD", "NSD")):
        i, j = np.triu_indices(leaf.shape[-1])
        layout[..., i, j] = layout[..., j, i] = _by_columns((*leaf.shape[:-2], len(i)))
    elif leaf.attributes["diag"]:
        np.fill_diagonal(layout, np.arange(leaf.shape[0]))
    elif leaf.sparse_idx is not None:
        layout[tuple(leaf.sparse_idx)] = np.arange(len(leaf.sparse_idx[0]))
    else:
        layout = _by_columns(leaf.shape)
    return layout


def _by_columns(shape: tuple[int, ...]) -> np.ndarray:
    return np.arange(np.prod(shape, dtype=int)).reshape(shape, order="F")
