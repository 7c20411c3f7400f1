"""What tells a solid from plane strain and plane stress. Nothing else in viscodg asks which it has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from viscodg.materials.stiffness import Stiffness
from viscodg.materials.tensors import VOIGT_ORDER
from viscodg.support.errors import InputError, choice


class Kinematics:
    """A solid in three dimensions, and the base of the others."""

    dimension = 3
    #: The components of the stress that enter the balance of momentum, and so are unknowns.
    active: tuple[str, ...] = VOIGT_ORDER
    #: Whether the other components have zero stress. If not, they have zero strain.
    stress_free = False

    def components(self, stiffnesses: Sequence[Stiffness]) -> tuple[str, ...]:
        """The components that can be non-zero in materials made of these springs, the active ones first."""
        return self.active

    def weight(self, position: Any) -> Any:
        """The factor of every integral, in UFL."""
        return 1

    def divergence(self, stress: Any, position: Any) -> Any:
        """div σ in UFL, for the tensor of the active components."""
        from ufl import div  # not earlier: a problem is checked without Firedrake

        return div(stress)


class PlaneStrain(Kinematics):
    """A slice of unit thickness of a long body."""

    dimension = 2
    active = ("xx", "yy", "xy")

    def components(self, stiffnesses: Sequence[Stiffness]) -> tuple[str, ...]:
        across, others = [3, 4], [0, 1, 2, 5]  # yz and xz, and the rest, in Voigt's order
        coupled = any(np.abs(s.voigt[np.ix_(across, others)]).max() > 1e-12 * s.voigt.max() for s in stiffnesses)
        return (*self.active, "zz", *(("yz", "xz") if coupled else ()))


class PlaneStress(PlaneStrain):
    """A sheet of unit thickness whose faces are free."""

    stress_free = True


KINEMATICS = {"plane_strain": PlaneStrain(), "plane_stress": PlaneStress()}


def kinematics_of(name: object, dimension: int) -> Kinematics:
    if dimension == 3:
        if name is not None:
            raise InputError("kinematics applies to 2D meshes only, and this mesh is 3D")
        return Kinematics()
    if name is None:
        raise InputError(f"a 2D problem needs kinematics: {' or '.join(map(repr, KINEMATICS))}")
    return KINEMATICS[choice("kinematics", name, KINEMATICS)]
