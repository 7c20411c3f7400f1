"""What an analysis may ask of a discretisation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from viscodg.fem.material_state import MaterialState
from viscodg.fem.spaces import Space
from viscodg.stepping.integrators import Integrator, Samples
from viscodg.stepping.runge_kutta import Motion
from viscodg.support.errors import Array, Indices
from viscodg.support.parallel import total

from .reactions import Reactions
from .spaces import MixedSpaces
from .state import Coefficients, State

#: This rank's share of a value at a point, as a function of the time that the state has reached.
PointValue = Callable[[float], Array]


class Method(ABC):
    """A discretisation in space with its state: a `StageSystem`, which `take_step` advances.

    The state is `motion`, the arrays that the method integrates in time, and the `material_states`. The first of
    those, `materials`, holds the strain and the stress in the cells.
    """

    def __init__(
        self, spaces: MixedSpaces, material_states: Sequence[MaterialState], motion: dict[str, Space | int]
    ) -> None:
        """`motion` gives each array's space, or its length if all ranks have it alike."""
        self.spaces, self.material_states, self.materials = spaces, material_states, material_states[0]
        self._motion_spaces = {name: space for name, space in motion.items() if isinstance(space, Space)}
        self.motion: Motion = {name: s.zeros() if isinstance(s, Space) else np.zeros(s) for name, s in motion.items()}
        self._prepared: tuple[Integrator, float] | None = None

    # What each method supplies

    @abstractmethod
    def start(self) -> None:
        """Set the state at t = 0."""

    @abstractmethod
    def factor(self, theta: float) -> None:
        """Replace the global system by that for stages of length θ, for which the material states are prepared."""

    @abstractmethod
    def stage(self, predicted: Motion, theta: float, samples: Samples) -> Motion:
        """Solve one implicit stage and complete it in the material states."""

    @abstractmethod
    def displacement(self, time: float) -> Array:
        """The coefficients of the displacement in `spaces.displacements`."""

    @abstractmethod
    def displacement_at(self, cells: Indices, tables: Array) -> PointValue:
        """The displacement at a point, given the basis there in some local cells: cell, basis function."""

    @abstractmethod
    def kinetic_energy(self) -> float:
        """This rank's share."""

    @abstractmethod
    def conjugate_strains(self, held: Array) -> Sequence[Array]:
        """For each material state, the strain that a displacement of held sides makes, times the mass matrix."""

    @abstractmethod
    def close(self) -> None:
        """Free PETSc's objects. All ranks must call this together."""

    # What follows from that

    def begin_step(self, integrator: Integrator, size: float) -> None:
        if self._prepared != (integrator, size):
            self._prepared = None
            for state in self.material_states:
                state.prepare(integrator, size)
            self.factor(integrator.stage_length(size))
            self._prepared = (integrator, size)
        for state in self.material_states:
            state.begin_step()

    def end_step(self) -> None:
        for state in self.material_states:
            state.end_step()

    def reactions(self, time: float) -> Array:
        """The force of each support on the body: support, axis."""
        return total(self.spaces.comm, self._reactions(time))

    @cached_property
    def _reactions(self) -> Reactions:
        return Reactions(self.spaces, self.material_states, self.conjugate_strains)

    def energies(self) -> Array:
        """The kinetic, the stored and the dissipated energy."""
        stored, dissipated = np.sum([(state.stored, state.dissipated) for state in self.material_states], axis=0)
        return total(self.spaces.comm, np.array([self.kinetic_energy(), stored, dissipated]))

    def state(self) -> State:
        """The present state, which later steps leave as it is."""
        distributed, shared = {}, {}
        for name, values in self.motion.items():
            if space := self._motion_spaces.get(name):
                distributed[f"motion.{name}"] = Coefficients(space, np.arange(len(values)), values)
            else:
                shared[f"motion.{name}"] = values
        for index, state in enumerate(self.material_states):
            for material, rows in enumerate(state.rows):
                distributed[f"state.{index}.{material}"] = Coefficients(state.space, rows, state.state_of(material))
        return State(distributed, shared, self.spaces.comm.allreduce(sum(s.dissipated for s in self.material_states)))

    def restore(self, saved: State) -> None:
        """Take the place of `start`, with a state that `state` gave."""
        arrays = {**saved.shared, **{name: part.values for name, part in saved.distributed.items()}}
        self.motion = {name: arrays[f"motion.{name}"] for name in self.motion}
        for index, state in enumerate(self.material_states):
            for material in range(len(state.rows)):
                state.set_state_of(material, arrays[f"state.{index}.{material}"])
            state.dissipated = saved.dissipated if index == 0 == self.spaces.comm.rank else 0.0
