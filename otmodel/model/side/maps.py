"""The matrices of affine cvxpy expressions. cvxpy extracts them, and they are kept sparse."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.sum import Sum
from scipy import sparse

from otmodel.model.errors import InputError
from otmodel.model.memory import require_memory
from otmodel.model.side.terms import Matrix
from otmodel.numerics.arrays import Array, frozen

#: Floats of memory that cvxpy needs for each entry of a variable.
FLOATS = 8
#: A block with over this share of non-zeros takes less room as a dense array.
DENSE = 2 / 3
#: From this many pairs on, an inner product with a table is read without cvxpy, which would hold
#: twenty copies of the table.
LARGE = 2**12


def rewritten(node: Any, change: Callable[[Any], Any]) -> Any:
    """The expression with each outermost node replaced for which `change` has a replacement."""
    if (new := change(node)) is not None:
        return new
    return node.copy([rewritten(arg, change) for arg in node.args]) if node.args else node


def constant_of(node: Any) -> Any:
    """The present value of an expression without variables."""
    for parameter in node.parameters():
        if parameter.value is None:
            raise InputError(
                f"The Parameter {parameter.name()} has no value. Set its .value first."
            )
    if node.is_complex():
        raise InputError("A side term has complex numbers in it. Only real ones can be certified.")
    return node.value


def coefficients(expressions: list[Any], variable: Any) -> tuple[Any, Array]:
    """A and c such that the entries of the affine `expressions` are A·`variable` + c.

    Entries are in row-major order, and A is in CSC form.
    """
    free = cp.Variable(variable.shape)

    def change(node: Any) -> Any:
        if not node.variables():
            return cp.Constant(constant_of(node))
        return free if isinstance(node, cp.Variable) else None

    flat = [cp.vec(rewritten(expression, change), order="C") for expression in expressions]
    sizes = np.cumsum([0, *(part.size for part in flat)])
    constants, varying = (
        np.zeros(sizes[-1]),
        np.repeat([bool(f.variables()) for f in flat], np.diff(sizes)),
    )
    for part, start in zip(flat, sizes, strict=False):
        if not part.variables():
            constants[start : start + part.size] = part.value
    if not varying.any():
        return sparse.csc_array((sizes[-1], variable.size)), constants
    require_memory(FLOATS * variable.size, f"A cvxpy variable of shape {variable.shape}", "")
    program = cp.Problem(cp.Minimize(0), [part == 0 for part in flat if part.variables()])
    try:
        data = program.get_problem_data(cp.SCS)[0]
    except ValueError as error:
        raise InputError(f"cvxpy cannot read a side term: {error}") from None
    found = sparse.coo_array(data["A"])
    places = np.ravel_multi_index(np.unravel_index(found.col, free.shape, order="F"), free.shape)
    constants[varying], shape = -data["b"], (sizes[-1], variable.size)
    return sparse.csc_array(
        (found.data, (np.flatnonzero(varying)[found.row], places)), shape
    ), constants


def blocks_of(expressions: list[Any], plan: Any) -> Iterator[tuple[Matrix, Array]]:
    """Aᵀ and r, in blocks, such that the entries of the `expressions` are A·T − r."""
    waiting: list[Any] = []
    for expression in [*expressions, None]:
        product = None if expression is None else _inner_products(expression, plan)
        if expression is not None and product is None:
            waiting.append(expression)
            continue
        if waiting:
            matrix, constants = coefficients(waiting, plan)
            yield _checked(sparse.csr_array(matrix.T), constants)
            waiting = []
        if product is not None:
            yield _checked(*product)


def _inner_products(expression: Any, plan: Any) -> tuple[Matrix, Array] | None:
    """The map of an expression that sees a large plan only as `sum(multiply(table, T))`."""
    tables, products = list[Array](), list[Any]()

    def table_of(node: Any) -> Any:
        if isinstance(node, Sum) and node.size == 1 and type(inner := node.args[0]) is cp.multiply:
            for table, other in (inner.args, inner.args[::-1]):
                if other is plan and table.shape == plan.shape and not table.variables():
                    return None if sparse.issparse(value := constant_of(table)) else value
        return None

    def note(node: Any) -> Any:
        if (table := table_of(node)) is None:
            return None
        tables.append(table)
        products.append(node)
        return cp.Constant(np.zeros(node.shape))

    if plan.size < LARGE or rewritten(expression, note).variables() or not tables:
        return None
    sums, places = cp.Variable(len(tables)), {id(node): k for k, node in enumerate(products)}

    def change(node: Any) -> Any:
        return sums[places[id(node)]].reshape(node.shape, order="C") if id(node) in places else None

    if expression.size > len(tables):
        return None
    mixing, constants = coefficients([rewritten(expression, change)], sums)
    block, mixing = np.zeros((*plan.shape, expression.size)), mixing.tocoo()
    for row, k, factor in zip(mixing.row, mixing.col, mixing.data, strict=True):
        block[..., row] += factor * tables[k]
    return block.reshape(plan.size, -1), constants


def _checked(block: Matrix, constants: Array) -> tuple[Matrix, Array]:
    if sparse.issparse(block):
        block.eliminate_zeros()
    values = block.data if sparse.issparse(block) else block
    if not (np.isfinite(values).all() and np.isfinite(constants).all()):
        raise InputError(
            "A side term has a coefficient or a constant that is NaN or infinite. Leave out a "
            "bound that is infinite, and put 0 in a table where the cost forbids a pair."
        )
    dense = np.count_nonzero(values) > DENSE * block.shape[0] * block.shape[1]
    if not dense:
        return sparse.csr_array(block), 0.0 - constants
    return frozen(block.toarray() if sparse.issparse(block) else block), 0.0 - constants
