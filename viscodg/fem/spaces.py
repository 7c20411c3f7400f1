"""Discontinuous polynomials on the cells or the sides of a mesh, in an orthonormal basis.

Firedrake orders the corners of a cell by a numbering that depends on the partition. Whatever must not depend on it
(where data are sampled, what a checkpoint holds) is stated here in the *mesh's* order of corners.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import FIAT
import firedrake as fd
import numpy as np

from viscodg.support.errors import Array, Indices
from viscodg.support.parallel import total

#: Data are sampled this many points at a time, to bound the memory.
_BATCH = 200_000


@dataclass(frozen=True, eq=False)
class Simplices:
    """The cells, or the sides of the cells, that this rank owns, in Firedrake's order."""

    mesh: Any
    ids: Indices  # their numbers in the whole mesh
    count: int  # how many the whole mesh has
    corners: Array  # simplex, corner in the mesh's order, axis
    order: Indices  # which of those corners each of Firedrake's corners is
    measures: Array
    cells: Indices  # the local cell that each belongs to

    @property
    def dimension(self) -> int:
        return self.corners.shape[1] - 1

    @cached_property
    def _local(self) -> Indices:
        local = np.full(self.count, -1)
        local[self.ids] = np.arange(len(self.ids))
        return local

    def find(self, ids: Indices) -> tuple[Indices, Indices]:
        """The positions in `ids` of the simplices that this rank owns, and their local numbers."""
        local = self._local[ids]
        return np.flatnonzero(local >= 0), local[local >= 0]

    def gathered(self, rows: Array) -> Array:
        """The rows of all ranks, one for each simplex of the mesh, on every rank."""
        whole = np.zeros((self.count, *rows.shape[1:]))
        whole[self.ids] = rows
        return total(self.mesh.comm, whole)

    @cached_property
    def orderings(self) -> tuple[Indices, Indices]:
        """All orders of the corners, and which of them each simplex has."""
        orders = np.array(list(itertools.permutations(range(self.dimension + 1))))
        digits = (self.dimension + 1) ** np.arange(self.dimension, -1, -1)
        return orders, np.searchsorted(orders @ digits, self.order @ digits)


@lru_cache
def quadrature(dimension: int, degree: int) -> tuple[Array, Array]:
    """Barycentric points inside a simplex, and weights that sum to one."""
    rule = FIAT.create_quadrature(FIAT.ufc_simplex(dimension), degree)
    points, weights = np.array(rule.get_points()), np.array(rule.get_weights())
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def lattice(dimension: int, degree: int) -> Array:
    """Equally spaced barycentric points that determine a polynomial of the degree, in lexicographic order."""
    if degree == 0:
        return np.full((1, dimension + 1), 1 / (dimension + 1))
    steps = itertools.product(range(degree + 1), repeat=dimension + 1)
    return np.array([step for step in steps if sum(step) == degree]) / degree


class Space:
    """A Firedrake space whose coefficients are arrays with the axes simplex, basis function, component.

    The basis is orthonormal in the mean, so the mass matrix is the diagonal of the simplices' measures.
    """

    def __init__(self, simplices: Simplices, degree: int, shape: tuple[int, ...]) -> None:
        self.simplices, self.degree, mesh = simplices, degree, simplices.mesh
        on_cells = simplices.dimension == mesh.topological_dimension
        element = fd.FiniteElement("DG" if on_cells else "HDiv Trace", mesh.ufl_cell(), degree, variant="integral")
        self.element = element if on_cells else fd.BrokenElement(element)
        self._shape = shape
        self.modes = len(lattice(simplices.dimension, degree))
        self.shape = (len(simplices.ids), self.modes, int(np.prod(shape)))

    @cached_property
    def firedrake(self) -> Any:
        mesh, shape = self.simplices.mesh, self._shape
        if len(shape) == 2:
            return fd.TensorFunctionSpace(mesh, self.element, shape=shape)
        return (
            fd.VectorFunctionSpace(mesh, self.element, dim=shape[0]) if shape else fd.FunctionSpace(mesh, self.element)
        )

    @cached_property
    def weights(self) -> Array:
        """The diagonal of the mass matrix, in the shape of the coefficients."""
        return np.ascontiguousarray(np.broadcast_to(self.simplices.measures[:, None, None], self.shape))

    def zeros(self) -> Array:
        return np.zeros(self.shape)

    def trial(self) -> Any:
        return fd.TrialFunction(self.firedrake)

    def test(self) -> Any:
        return fd.TestFunction(self.firedrake)

    def function(self, coefficients: Array, name: str | None = None) -> Any:
        function = fd.Function(self.firedrake, name=name)
        assign(function, coefficients)
        return function

    def table(self, points: Array) -> Array:
        """The basis at barycentric points: point, basis function."""
        dimension = self.simplices.dimension
        values = _reference_element(self.element).tabulate(0, points[:, 1:], (dimension, 0))
        return next(iter(values.values()))[: self.modes].T

    def table_in(self, simplex: int, point: Array) -> Array:
        """The basis of one local simplex at a barycentric point in the mesh's order of corners."""
        return self.table(point[None, self.simplices.order[simplex]])[0]

    @cached_property
    def nodal_tables(self) -> Array:
        """For each order of the corners, the basis at the `lattice` points."""
        points = lattice(self.simplices.dimension, self.degree)
        return np.array([self.table(points[:, order]) for order in self.simplices.orderings[0]])

    @cached_property
    def _rotations(self) -> Array:
        """For each order of the corners, the orthogonal matrix that takes coefficients to the mesh's order."""
        points, weights = quadrature(self.simplices.dimension, 2 * self.degree)
        table = self.table(points)
        if not np.allclose(table.T * weights @ table, np.eye(self.modes)):
            raise RuntimeError("this version of FIAT does not give the orthonormal basis that viscodg relies on")
        return np.linalg.solve(self.nodal_tables[0], self.nodal_tables)

    def localise(self, coefficients: Array, local: Indices) -> Array:
        """Coefficients of the `local` simplices, turned from the mesh's order of corners to Firedrake's."""
        # The inverse of a rotation is its transpose.
        return self._rotations.transpose(0, 2, 1)[self.simplices.orderings[1][local]] @ coefficients

    def globalise(self, coefficients: Array) -> Array:
        """The coefficients of all simplices of the mesh, in its order of corners, on every rank."""
        return self.simplices.gathered(self._rotations[self.simplices.orderings[1]] @ coefficients)

    def project(self, values: Callable[[Array], Array], local: Indices, size: int, exactness: int) -> Array:
        """The L² projection on the `local` simplices of a function with `size` rows of values at rows of points."""
        points, weights = quadrature(self.simplices.dimension, exactness)
        moments = self.table(points).T * weights  # basis function, point
        result = np.empty((len(local), self.modes, size))
        for batch in _batches(len(local), _BATCH // len(points)):
            where = points @ self.simplices.corners[local[batch]]  # simplex, point, axis
            sampled = values(where.reshape(-1, where.shape[-1]).T).T.reshape(len(where), len(points), size)
            result[batch] = self.localise(moments @ sampled, local[batch])
        return result

    def merged(self, children: Array) -> Array:
        """The L² projection on their parents of global coefficients on the cells of a barycentric split."""
        corners = self.simplices.dimension + 1
        points, weights = quadrature(corners - 1, 2 * self.degree)
        parents = np.zeros_like(children[::corners])
        for child in range(corners):
            inside = np.eye(corners)
            inside[child] = 1 / corners
            # The rows of `inside` are the child's corners in its parent. It has 1/corners of the parent's volume.
            moments = self.table(points @ inside).T * weights @ self.table(points) / corners  # parent's basis, child's
            parents += moments @ children[child::corners]
        return parents


def assign(function: Any, coefficients: Array) -> None:
    data = function.dat.data_wo
    data[...] = np.reshape(coefficients, data.shape)


@lru_cache
def _reference_element(element: Any) -> Any:
    from finat.element_factory import create_element

    return create_element(element).fiat_equivalent


def _batches(count: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, count, size))
