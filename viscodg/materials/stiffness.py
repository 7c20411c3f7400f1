"""Elastic stiffness tensors, from whichever constants the user has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from viscodg.support.errors import Array, InputError, finite, finite_vector, sized

from .tensors import DEVIATORIC, MANDEL_SCALE, VOLUMETRIC

#: A negative modulus this small, relative to the moduli it was computed from, is round-off and counts as zero.
ROUND_OFF = 1e-10
_VOIGT_TO_MANDEL = np.outer(MANDEL_SCALE, MANDEL_SCALE)


@dataclass(frozen=True, init=False)
class Isotropic:
    """An isotropic stiffness. Give `young` and `poisson`, `shear` and `bulk`, or `shear` and `lame`.

    The constants are those of the three-dimensional solid, also in plane stress.
    """

    shear: float
    bulk: float

    def __init__(
        self,
        *,
        young: float | None = None,
        poisson: float | None = None,
        shear: float | None = None,
        bulk: float | None = None,
        lame: float | None = None,
    ) -> None:
        offered = {"young": young, "poisson": poisson, "shear": shear, "bulk": bulk, "lame": lame}
        given = {name: finite(name, value) for name, value in offered.items() if value is not None}
        for name, value in given.items():
            if value < 0 and name in ("young", "shear", "bulk"):
                raise InputError(f"{name} must not be negative, but is {value:g}")
        if given.keys() == {"young", "poisson"}:
            ratio = given["poisson"]
            if not -1 < ratio < 0.5:
                raise InputError(
                    f"poisson must lie strictly between -1 and 0.5, not {ratio:g} (0.4999 is nearly incompressible)"
                )
            shear, bulk = given["young"] / (2 + 2 * ratio), given["young"] / (3 - 6 * ratio)
        elif given.keys() == {"shear", "lame"}:
            shear, bulk = given["shear"], given["lame"] + 2 * given["shear"] / 3
            if bulk < -ROUND_OFF * shear:
                raise InputError(f"lame = {given['lame']:g} makes the bulk modulus, lame + 2/3 shear, negative")
        elif given.keys() == {"shear", "bulk"}:
            shear, bulk = given["shear"], given["bulk"]
        else:
            raise InputError(
                f"give young and poisson, shear and bulk, or shear and lame, not {' and '.join(given) or 'nothing'}"
            )
        object.__setattr__(self, "shear", shear)
        object.__setattr__(self, "bulk", max(bulk, 0.0))

    @property
    def young(self) -> float:
        return 9 * self.bulk * self.shear / (3 * self.bulk + self.shear) if self.shear else 0.0

    @property
    def poisson(self) -> float:
        return (3 * self.bulk - 2 * self.shear) / (6 * self.bulk + 2 * self.shear)

    @property
    def lame(self) -> float:
        return self.bulk - 2 * self.shear / 3

    @property
    def mandel(self) -> Array:
        """The 6×6 matrix between Mandel vectors."""
        return 3 * self.bulk * VOLUMETRIC + 2 * self.shear * DEVIATORIC

    @property
    def voigt(self) -> Array:
        """The 6×6 matrix in the convention of `Anisotropic`."""
        return self.mandel / _VOIGT_TO_MANDEL


@dataclass(frozen=True, init=False, eq=False)
class Anisotropic:
    """A stiffness given as a symmetric 6×6 Voigt matrix.

    The order is xx, yy, zz, yz, xz, xy, and the matrix acts on engineering shear strains: its last diagonal
    entry is the shear modulus G_xy.
    """

    voigt: Array

    def __init__(self, voigt: ArrayLike) -> None:
        matrix = np.array([finite_vector("a row of voigt", row, 6) for row in sized("voigt", voigt, 6)])
        asymmetry = np.abs(matrix - matrix.T)
        if asymmetry.max() > 1e-8 * np.abs(matrix).max():
            i, j = np.unravel_index(asymmetry.argmax(), (6, 6))
            raise InputError(f"voigt is not symmetric: entries ({i + 1}, {j + 1}) and ({j + 1}, {i + 1}) differ")
        matrix = (matrix + matrix.T) / 2
        matrix.flags.writeable = False
        object.__setattr__(self, "voigt", matrix)
        eigenvalues = np.linalg.eigvalsh(self.mandel)
        if eigenvalues[0] < -ROUND_OFF * abs(eigenvalues[-1]):
            raise InputError(f"voigt has a negative eigenvalue, {eigenvalues[0]:.4g}: some strain would release energy")

    @property
    def mandel(self) -> Array:
        """The 6×6 matrix between Mandel vectors."""
        return self.voigt * _VOIGT_TO_MANDEL


Stiffness = Isotropic | Anisotropic


def checked(name: str, value: object) -> Stiffness:
    if not isinstance(value, Isotropic | Anisotropic):
        raise InputError(f"{name} must be an Isotropic or an Anisotropic stiffness, not {type(value).__name__}")
    return value


def scaled(stiffness: Stiffness, factor: float) -> Stiffness:
    if isinstance(stiffness, Isotropic):
        return Isotropic(shear=factor * stiffness.shear, bulk=factor * stiffness.bulk)
    return Anisotropic(factor * stiffness.voigt)


def relaxing_part(instantaneous: Stiffness, long_term: Stiffness) -> Stiffness:
    """The difference of the two, which a dissipative material has positive semi-definite."""
    if isinstance(instantaneous, Isotropic) and isinstance(long_term, Isotropic):
        parts = {}
        for name in ("shear", "bulk"):
            first, last = getattr(instantaneous, name), getattr(long_term, name)
            if first - last < -ROUND_OFF * last:
                raise InputError(
                    f"the instantaneous {name} modulus, {first:.6g}, is below the long-term one, {last:.6g}, "
                    "so the material would create energy"
                )
            parts[name] = first - last if first - last > ROUND_OFF * last else 0.0
        return Isotropic(**parts)
    values, vectors = np.linalg.eigh(instantaneous.mandel - long_term.mandel)
    tolerance = ROUND_OFF * np.abs(instantaneous.mandel).max()
    if values[0] < -tolerance:
        raise InputError(
            f"instantaneous minus long_term has a negative eigenvalue, {values[0]:.4g}, "
            "so the material would create energy"
        )
    return Anisotropic((vectors * np.where(values > tolerance, values, 0)) @ vectors.T / _VOIGT_TO_MANDEL)


def mean_shear(stiffness: Stiffness) -> float:
    """The shear modulus averaged over all directions."""
    if isinstance(stiffness, Isotropic):
        return stiffness.shear
    shear = float(np.sum(stiffness.mandel * DEVIATORIC)) / 10
    return shear if shear > ROUND_OFF * np.abs(stiffness.mandel).max() else 0.0
