"""The notation in which both methods write their UFL, and the terms that they share.

Stresses and strains are Mandel vectors of the active components. Every coefficient is a function or a constant, and
no form names a boundary or a material. So the kernels depend on the dimension and the degree alone, and one
compilation serves every problem. Labels such as (S1) are those of docs/method.md.
"""

from __future__ import annotations

from functools import cache
from typing import Any

from firedrake import Constant, FacetNormal, SpatialCoordinate, as_tensor, dot, dS, ds, dx, indices, inner
from ufl.core.expr import Expr

from viscodg.fem.operators import Form
from viscodg.materials.tensors import basis
from viscodg.model.kinematics import Kinematics


@cache
def _mandel_basis(components: tuple[str, ...], dimension: int) -> Any:
    return Constant(basis(components, dimension))


class Calculus:
    """Derivatives and integrals on a Firedrake mesh, as a kinematics has them, for stresses of degree k.

    Each integral is exact for polynomials of degree 2k + `extra`.
    """

    def __init__(self, mesh: Any, kinematics: Kinematics, degree: int) -> None:
        self.mesh, self.kinematics, self.degree = mesh, kinematics, degree
        self._position, self._normal = SpatialCoordinate(mesh), FacetNormal(mesh)
        self._weight = kinematics.weight(self._position)

    def tensor(self, vector: Expr) -> Expr:
        """The symmetric tensor of a Mandel vector.

        As a contraction it stays a loop in the kernel. Listing the entries would triple the compile time in 3D.
        """
        i, j, k = indices(3)
        return as_tensor(_mandel_basis(self.kinematics.active, self.kinematics.dimension)[k, i, j] * vector[k], (i, j))

    def div(self, stress: Expr) -> Expr:
        return self.kinematics.divergence(self.tensor(stress), self._position)

    def traction(self, stress: Expr) -> Expr:
        """σ n."""
        return dot(self.tensor(stress), self._normal)

    def jump(self, stress: Expr) -> Expr:
        """[σ] = σ⁺ n⁺ + σ⁻ n⁻."""
        return self.traction(stress)("+") + self.traction(stress)("-")

    def over_cells(self, integrand: Expr, extra: int = 0) -> Form:
        return self._weight * integrand * dx(degree=2 * self.degree + extra)

    def over_interior_facets(self, integrand: Expr, extra: int = 0) -> Form:
        return self._weight * integrand * dS(degree=2 * self.degree + extra)

    def over_surface(self, integrand: Expr, extra: int = 0) -> Form:
        return self._weight * integrand * ds(degree=2 * self.degree + extra)

    def over_sides(self, integrand: Expr, extra: int = 0) -> Form:
        """Over the boundary of each cell, so that an interior facet counts once from each of its sides."""
        return self.over_interior_facets(integrand("+") + integrand("-"), extra) + self.over_surface(integrand, extra)


class SlateCalculus(Calculus):
    """The same for Slate, which visits each cell in turn and calls it "+"."""

    def over_sides(self, integrand: Expr, extra: int = 0) -> Form:
        return self.over_interior_facets(integrand("+"), extra) + self.over_surface(integrand, extra)


def mass(calculus: Calculus, matrix: Expr, stress: Expr, test: Expr) -> Form:
    """(A σ, τ)."""
    return calculus.over_cells(inner(dot(matrix, stress), test))


def strain_from_cells(calculus: Calculus, displacement: Expr, test: Expr) -> Form:
    """−(u, div τ), the first term of (S1)."""
    return calculus.over_cells(-inner(displacement, calculus.div(test)))


def strain_from_sides(calculus: Calculus, displacement: Expr, test: Expr) -> Form:
    """⟨û, τ n⟩, the second term of (S1)."""
    return calculus.over_sides(inner(displacement, calculus.traction(test)))


def trace(calculus: Calculus, displacement: Expr, test: Expr) -> Form:
    """⟨u, m⟩, which defines the projection P u on the sides: (S2)."""
    return calculus.over_sides(inner(displacement, test), extra=1)
