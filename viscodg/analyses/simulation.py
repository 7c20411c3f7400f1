"""The time loop that a user iterates over: the public face of `Transient`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from numpy.typing import ArrayLike

from viscodg.fem.settings import Solver
from viscodg.materials.laws import Names
from viscodg.methods.settings import Penalty
from viscodg.model.problem import Problem
from viscodg.support.errors import Array, InputError, shown

from .results import Energies, PointValues
from .transient import Transient


class Simulation:
    """A problem stepped from t = 0 to `end`. Iterating over it yields the time at t = 0 and after each step.

    `end` and `step` are numbers, or lists with one entry for each phase. `degree` is that of the stress. `method`
    is "interior_penalty", "hybrid" or "auto", and `scheme` is "newmark" or "sdirk2" (by default the first for the
    interior-penalty method and the second for the hybrid one). `split` cuts each cell at its centre, by default for
    the interior-penalty method on 3D meshes other than `Mesh.box`.

    The constructor checks all input and is cheap; the matrices are built when they are first needed. Under MPI, all
    ranks of `comm` must make the same calls, and all get the same values. Use `with`, or call `close`, to free
    PETSc's memory on all ranks together.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        end: float | Sequence[float],
        step: float | Sequence[float],
        degree: int = 2,
        method: str = "auto",
        scheme: str | None = None,
        split: bool | None = None,
        penalty: Penalty | None = None,
        solver: Solver | None = None,
        comm: Any = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"problem cannot be {shown(problem)}")
        self._transient = Transient(
            problem.model,
            end=end,
            step=step,
            degree=degree,
            method=method,
            scheme=scheme,
            split=split,
            penalty=penalty,
            solver=solver,
            comm=comm,
        )

    @property
    def time(self) -> float:
        """The time that all results refer to."""
        return self._transient.time

    @property
    def method(self) -> str:
        """The method in use, never "auto"."""
        return self._transient.discretisation.method

    @property
    def reason(self) -> str:
        """Why that method was taken."""
        return self._transient.reason

    @property
    def scheme(self) -> str:
        return self._transient.scheme

    @property
    def unknowns(self) -> int:
        """The size of the global linear system."""
        return self._transient.discretisation.unknowns

    def __iter__(self) -> Iterator[float]:
        return iter(self._transient)

    def step(self) -> float:
        """Take one step and return the new time."""
        return self._transient.step()

    def run(self) -> Simulation:
        """Take all remaining steps."""
        for _ in self:
            pass
        return self

    def probe(self, at: Sequence[float] | Array, region: Names | None = None) -> PointValues:
        """All fields at a point: on a facet or a vertex, the mean over the cells that touch it.

        Between materials the first one listed is read, unless `region` picks another.
        """
        return self._transient.observer.probe(at, region)

    def reactions(self) -> dict[str, Array]:
        """The force of each held boundary on the body, by the name or number that its support gives it."""
        return self._transient.observer.reactions()

    def energies(self) -> Energies:
        return self._transient.observer.energies()

    def field(self, name: str) -> Any:
        """A new Firedrake function on the user's mesh: after `Mesh.from_firedrake`, on that very Firedrake mesh.

        `name` is "displacement", or one of the 3×3 tensors "stress", "strain", "elastic_stress" and "viscous_stress".
        """
        return self._transient.observer.field(name)

    def sample(self, name: str, barycentric: ArrayLike | None = None) -> Array:
        """A field (see `field`) in every cell of the mesh, with the axes cell, point, components.

        The points are rows of barycentric coordinates; by default they are the cell's corners.
        """
        return self._transient.observer.sample(name, barycentric)

    def close(self) -> None:
        self._transient.close()

    def __enter__(self) -> Simulation:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: object) -> None:
        self._transient.__exit__(kind, error, traceback)
