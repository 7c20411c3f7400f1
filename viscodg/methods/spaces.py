"""The spaces that both methods have, and the operators between them that involve no material."""

from __future__ import annotations

from contextlib import ExitStack
from functools import cached_property
from typing import Any, TypeVar

import firedrake as fd
import numpy as np

from viscodg.fem.domain import DistributedMesh
from viscodg.fem.operators import Operator, assemble_operator
from viscodg.fem.spaces import Space
from viscodg.support.errors import Array, Indices

from . import forms
from .discretisation import Discretisation

Owned = TypeVar("Owned", bound=Any)


class MixedSpaces:
    """Stresses of degree k and displacements of degree k + 1 in the cells, and vectors of degree k on their sides.

    Each operator takes coefficients to coefficients: it is a form of `forms`, divided by the diagonal mass matrix of
    its result. It is assembled when it is first used.
    """

    def __init__(self, discretisation: Discretisation, comm: Any) -> None:
        self.discretisation, self.comm = discretisation, comm
        self.model, self.placement, self.degree = discretisation.model, discretisation.placement, discretisation.degree
        self.mesh = mesh = DistributedMesh.distribute(self.placement.geometry, comm)
        self.dimension, kinematics = mesh.dimension, self.model.kinematics
        if kinematics.weight(fd.SpatialCoordinate(mesh.firedrake)) != 1:
            raise NotImplementedError("the forms take the kinematics' weight, but the mass matrices of `Space` do not")
        self.stresses = Space(mesh.cells, self.degree, (len(kinematics.active),))
        self.displacements = Space(mesh.cells, self.degree + 1, (self.dimension,))
        self.traces = Space(mesh.sides, self.degree, (self.dimension,))
        self.density = self.placement.density[mesh.cells.ids][:, None, None]  # to multiply coefficients in the cells
        self.calculus = forms.Calculus(mesh.firedrake, kinematics, self.degree)
        self._slate = forms.SlateCalculus(mesh.firedrake, kinematics, self.degree)
        self._owned = ExitStack()

    def own(self, thing: Owned) -> Owned:
        """Have `thing` destroyed by `close`."""
        self._owned.callback(thing.destroy)
        return thing

    def close(self) -> None:
        """Free PETSc's objects. All ranks must call this together."""
        self._owned.close()

    @cached_property
    def strain_from_cells(self) -> Operator:
        form = forms.strain_from_cells(self.calculus, self.displacements.trial(), self.stresses.test())
        return self.own(assemble_operator(form, self.stresses.weights))

    @cached_property
    def strain_from_sides(self) -> Operator:
        form = forms.strain_from_sides(self._slate, self.traces.trial(), self.stresses.test())
        return self.own(assemble_operator(fd.Tensor(form), self.stresses.weights))

    def strain_of(self, in_cells: Array, on_sides: Array) -> Array:
        """The strain (S1) of a displacement, from its projections on the cells and on their sides."""
        shape = self.stresses.shape
        return self.strain_from_cells(in_cells, shape) + self.strain_from_sides(on_sides, shape)

    def trace_of(self, trial: Any) -> Operator:
        """The projection P of (S2), from the space of a trial function to the sides."""
        form = forms.trace(self._slate, trial, self.traces.test())
        return self.own(assemble_operator(fd.Tensor(form), self.traces.weights))

    @cached_property
    def sides_from_facets(self) -> Operator:
        """Copies each facet's coefficients to its sides. The transpose adds up the two sides of a facet."""
        mesh = self.mesh.firedrake
        element = fd.FiniteElement("HDiv Trace", mesh.ufl_cell(), self.degree, variant="integral")
        return self.trace_of(fd.TrialFunction(fd.VectorFunctionSpace(mesh, element)))

    def unheld(self, on_sides: Array) -> Array:
        """Set the held directions of a vector on the sides to zero, in place."""
        rows, free = self._supported
        on_sides[rows] = on_sides[rows] @ free
        return on_sides

    @cached_property
    def _supported(self) -> tuple[Indices, Array]:
        """The local sides that have a support, and the projector on the free directions of each."""
        positions, local = self.mesh.sides.find(self.placement.held_sides)
        return local, np.eye(self.dimension) - self.placement.held[self.placement.held_sides[positions]]
