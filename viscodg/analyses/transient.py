"""A model stepped through time: the inside of a `Simulation`, which the commands and the studies hold directly."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from viscodg.model.model import Model
from viscodg.stepping.integrators import INTEGRATORS
from viscodg.stepping.runge_kutta import take_step
from viscodg.stepping.schedule import Schedule
from viscodg.support.errors import InputError, SolveError
from viscodg.support.parallel import log, world
from viscodg.support.versions import require_firedrake

from .memory import warn_if_short
from .observation import Observer
from .planning import check_data, check_round_off, choose_discretisation, choose_scheme

if TYPE_CHECKING:
    from viscodg.methods.base import Method
    from viscodg.methods.state import State


class Transient:
    """See `Simulation` for the arguments. Firedrake is loaded, and the matrices are built, on first use of `method`."""

    def __init__(
        self,
        model: Model,
        *,
        end: float | Sequence[float],
        step: float | Sequence[float],
        scheme: str | None = None,
        comm: Any = None,
        **in_space: Any,
    ) -> None:
        self.model, self.schedule = model, Schedule(end, step)
        check_data(model, self.schedule)
        self.discretisation, self.reason = choose_discretisation(model, self.schedule, **in_space)
        self.scheme = choose_scheme(scheme, self.discretisation.method)
        check_round_off(self.discretisation, self.schedule, self.scheme)
        warn_if_short(self.discretisation)
        log.info(f"method: {self.discretisation.method}, because {self.reason}")

        self.time = 0.0
        self.observer = Observer(self.discretisation, lambda: (self.method, self.time))
        self._comm, self._steps, self._fresh = comm, self.schedule.after(0.0), True
        self._method: Method | None = None
        #: Why there is no state to read or to go on from.
        self._stopped: str | None = None

    @property
    def comm(self) -> Any:
        return self._comm or world()

    @property
    def method(self) -> Method:
        """The method, with its state at `time`."""
        return self.start()

    def start(self) -> Method:
        """Build the method and set the state at t = 0, unless that is done."""
        if self._stopped:
            raise RuntimeError(self._stopped)
        if self._method is None:
            self._method = self._build()
            self._stopped = "the start of this simulation failed"
            self._method.start()
            self._stopped = None
        return self._method

    def resume(self, time: float, fill: Callable[[State], State]) -> None:
        """In place of `start`, go on from `time`. `fill` gets an empty state and returns it with the stored values."""
        self.time, self._steps, self._fresh = time, self.schedule.after(time), False
        self._method = self._build()
        self._method.restore(fill(self._method.state()))

    @property
    def finished(self) -> bool:
        return self.time >= self.schedule.end

    def __iter__(self) -> Iterator[float]:
        if self._fresh:
            self.start()
            self._fresh = False
            yield self.time
        while not self.finished:
            yield self.step()

    def step(self) -> float:
        method = self.start()
        if self.finished:
            raise InputError(f"the simulation has reached its end, t = {self.time:g}")
        end, size = next(self._steps)
        self._stopped = "a step of this simulation failed, which leaves no state to go on from"
        take_step(method, INTEGRATORS[self.scheme], self.time, end, size)
        self.time, self._fresh, self._stopped = end, False, None
        return end

    def close(self) -> None:
        if self._method is not None:
            self._method.close()
        self._method = None
        self.observer.clear()
        self._stopped = "this simulation is closed; read its results inside the `with` block"

    def __enter__(self) -> Transient:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: object) -> None:
        # Closing is collective. After an error that may be this rank's alone, it would wait for the others for ever.
        if error is None or isinstance(error, InputError | SolveError) or self.comm.size == 1:
            self.close()

    def _build(self) -> Method:
        require_firedrake()
        from viscodg.methods.hybrid.method import Hybrid
        from viscodg.methods.interior_penalty.method import InteriorPenalty
        from viscodg.methods.spaces import MixedSpaces

        spaces = MixedSpaces(self.discretisation, self.comm)
        return Hybrid(spaces) if self.discretisation.method == "hybrid" else InteriorPenalty(spaces)
