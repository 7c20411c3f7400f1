"""Forms that couple no two cells and treat all components alike, kept as the dense matrices of the cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from viscodg.support.errors import Array

from .operators import Form, assemble_matrix
from .spaces import Space

#: Entries below this share of the largest are round-off. Cells that differ by no more than `_ALIKE` share a table.
_ZERO, _ALIKE = 1e-14, 1e-13


@dataclass(frozen=True, eq=False)
class CellOperator:
    """`blocks` act on each of the `components` of a cell's coefficients: cell, row, basis function.

    Basis functions beyond their width have no effect. With a `mixing`, whose axes are entry, component, result, a row
    is a basis function and an entry, and the entries and components are then mixed into those of the result.
    """

    blocks: Array
    components: int
    mixing: Array | None = None

    def __call__(self, values: Array, shape: tuple[int, ...] = (-1,)) -> Array:
        count, _, width = self.blocks.shape
        result = self.blocks @ values.reshape(count, -1, self.components)[:, :width]
        if self.mixing is not None:
            result = result.reshape(-1, self.mixing[..., 0].size) @ self.mixing.reshape(-1, self.mixing.shape[2])
        return result.reshape(shape)

    def transposed(self, values: Array, shape: tuple[int, ...]) -> Array:
        count, rows, width = self.blocks.shape
        if self.mixing is not None:
            values = values.reshape(-1, self.mixing.shape[2]) @ self.mixing.reshape(-1, self.mixing.shape[2]).T.copy()
        result = np.empty(shape, dtype=values.dtype)
        by_cell = result.reshape(count, -1, self.components)
        np.matmul(self.blocks.swapaxes(1, 2), values.reshape(count, rows, -1), out=by_cell[:, :width])
        by_cell[:, width:] = 0
        return result

    def whole(self, cells: slice) -> Array:
        """The matrices of some cells between all components, for an operator that has a mixing."""
        assert self.mixing is not None
        blocks, entries = self.blocks[cells], len(self.mixing)
        count, _, width = blocks.shape
        # The axes are cell c, basis functions m and n, entry j, component i and result a.
        whole = np.einsum("cmjn,jia->cmani", blocks.reshape(count, -1, entries, width), self.mixing, optimize=True)
        return whole.reshape(count, -1, width * self.components)


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedOperator(CellOperator):
    """The same where all cells share one `table`, as straight ones do. A product then reads far less memory.

    The table's axes are basis function, term, basis function. With a `mixing`, each cell's `shares` combine the terms
    into its entries: cell, entry, term. With none, the table is each cell's block.
    """

    table: Array
    shares: Array

    def __call__(self, values: Array, shape: tuple[int, ...] = (-1,)) -> Array:
        forward, count = self._matrices[0], len(self.blocks)
        result = values.reshape(count, -1)[:, : len(forward)] @ forward
        if self.mixing is not None:
            result = result.reshape(count, len(self.table), -1) @ self._mixings[0]
        return result.reshape(shape)

    def transposed(self, values: Array, shape: tuple[int, ...]) -> Array:
        backward, count = self._matrices[1], len(self.blocks)
        if self.mixing is not None:
            values = values.reshape(count, len(self.table), -1) @ self._mixings[1]
        result, used = np.empty(shape, dtype=values.dtype).reshape(count, -1), backward.shape[1]
        np.matmul(values.reshape(count, -1), backward, out=result[:, :used])
        result[:, used:] = 0
        return result.reshape(shape)

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        """The table between all components: to the terms, and its transpose."""
        backward = np.kron(self.table.reshape(-1, self.table.shape[2]), np.eye(self.components))
        return backward.T.copy(), backward

    @cached_property
    def _mixings(self) -> tuple[Array, Array]:
        """Each cell's matrix from the terms and components to the result, and its transpose."""
        assert self.mixing is not None
        # The axes are cell c, entry j, term k, component i and result a.
        mixings = np.einsum("cjk,jia->ckia", self.shares, self.mixing, optimize=True)
        mixings = mixings.reshape(len(mixings), -1, self.mixing.shape[2])
        return np.ascontiguousarray(mixings), mixings.swapaxes(1, 2).copy()


def _shared(operator: CellOperator) -> SharedOperator | None:
    """If the blocks of all cells are combinations of those of the best-shaped one, and that saves memory."""
    (count, height, width), mixing = operator.blocks.shape, operator.mixing
    if mixing is not None and height * width <= mixing.size:
        return None
    entries = 1 if mixing is None else len(mixing)
    rows = operator.blocks.reshape(count, -1, entries, width).swapaxes(1, 2).reshape(count, entries, -1)
    products = rows @ rows.swapaxes(1, 2)
    sizes = np.sqrt(np.einsum("cjj->cj", products))
    if not sizes.all():
        return None
    best = np.linalg.det(products / sizes[:, None] / sizes[..., None]).argmax()
    if mixing is None:
        table, shares = rows[best], np.ones((count, 1, 1))
    else:
        table = rows[best] / sizes[best, :, None]
        shares = rows @ np.linalg.pinv(table)
    if not (np.linalg.norm(rows - shares @ table, axis=2) <= _ALIKE * sizes).all():
        return None
    table = table.reshape(entries, -1, width).swapaxes(0, 1)
    return SharedOperator(operator.blocks, operator.components, mixing, table=table, shares=shares)


def assemble_blocks(form: Form, tests: Space, trials: Space, mixing: Array | None = None) -> CellOperator:
    """A form on one component of the `trials`, divided by the mass matrix of the `tests`, in the bases of both."""
    matrix, count = assemble_matrix(form), int(tests.simplices.cells[-1]) + 1
    height, width = (size // count for size in matrix.getLocalSize())
    starts, columns, values = matrix.getDiagonalBlock().getValuesCSR()
    matrix.destroy()
    if len(values) != count * height * width:
        values = sparse.csr_matrix((values, columns % width, starts), shape=(count * height, width)).toarray()
    blocks = tests.from_plain_moments(values.reshape(*tests.shape[:2], -1))
    blocks /= tests.simplices.measures[:, None, None]
    blocks = blocks.reshape(count, height, width)
    if len(trials.simplices.weighting.uneven):
        turned = trials.from_plain_moments(blocks.swapaxes(1, 2).reshape(*trials.shape[:2], height))
        blocks = turned.reshape(count, width, height).swapaxes(1, 2)
    sizes = np.abs(blocks)
    blocks *= sizes > _ZERO * sizes.max(axis=(1, 2), keepdims=True)  # orthogonal bases leave many zeros
    used = 1 + np.flatnonzero(blocks.any(axis=0).any(axis=0))[-1]
    operator = CellOperator(np.ascontiguousarray(blocks[..., :used]), trials.shape[2], mixing)
    return _shared(operator) or operator
