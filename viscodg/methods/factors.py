"""The factored systems of a method, kept for the stage lengths that were used last."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

System = TypeVar("System", bound=Any)


class Factors(Generic[System]):
    """At most `capacity` systems are alive. Results do not depend on it; only time and memory do."""

    def __init__(self, factor: Callable[[float], System]) -> None:
        self.capacity = 1
        #: How many systems have been factored, and for how many steps one was asked.
        self.made = self.used = 0
        self._factor = factor
        self._systems: dict[float, System] = {}

    def get(self, theta: float) -> System:
        self.used += 1
        if theta not in self._systems:
            while len(self._systems) >= self.capacity:
                self._systems.pop(next(iter(self._systems))).destroy()
            self._systems[theta] = self._factor(theta)
            self.made += 1
        self._systems[theta] = self._systems.pop(theta)  # the most recent comes last
        return self._systems[theta]

    def destroy(self) -> None:
        while self._systems:
            self._systems.popitem()[1].destroy()
