"""The steps that a user gives: phases of equal steps."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from viscodg.support.errors import InputError, as_list, positive

MAX_STEPS = 10_000_000
#: A step within this fraction of the nominal one counts as nominal, so that typed digits cost no factorisation.
_SLACK = 1e-6


class Schedule:
    """Phases that each run to their `end` in steps of their `step`. A shorter last step lands on the end."""

    def __init__(self, end: float | Sequence[float], step: float | Sequence[float]) -> None:
        ends = [positive("end", value) for value in as_list(end)]
        steps = [positive("step", value) for value in as_list(step)]
        if len(steps) == 1:
            steps *= len(ends)
        if len(ends) != len(steps) or not ends:
            raise InputError(f"end has {len(ends)} values and step has {len(steps)}: each phase needs one of each")
        self.phases = list(zip([0.0, *ends], ends, steps, strict=False))
        for start, stop, size in self.phases:
            if stop <= start:
                raise InputError(f"the values of end must increase, but {stop:g} follows {start:g}")
            if size < 1e-12 * stop and (stop - start) / size <= MAX_STEPS:
                raise InputError(f"a step of {size:g} is lost in the round-off of a time of {stop:g}")
        if sum((stop - start) / size for start, stop, size in self.phases) > MAX_STEPS:
            raise InputError(f"end and step make more than the {MAX_STEPS:,} steps that a run may have")
        self.end = ends[-1]

    def after(self, time: float) -> Iterator[tuple[float, float]]:
        """The end time and the size of each step that follows `time`."""
        for start, stop, size in self.phases:
            indices = _remaining(start, stop, size, time)
            for index in indices:
                # Rounding to 15 digits makes 10 × 0.03 the 0.3 that a formula or a table names.
                reached = stop if index == indices[-1] else float(f"{start + index * size:.15g}")
                nominal = abs(reached - time - size) <= _SLACK * size + 1e-14 * reached
                yield reached, size if nominal else reached - time
                time = reached

    def count(self, time: float = 0.0) -> int:
        """The number of steps that follow `time`."""
        return sum(len(_remaining(*phase, time)) for phase in self.phases)

    def size_at(self, time: float) -> float:
        """The given step of the phase that goes on from `time`."""
        return next((size for _, stop, size in self.phases if time < stop), self.phases[-1][2])

    @property
    def sizes(self) -> list[float]:
        """The sizes of the steps in order, one for each factorisation."""
        sizes: list[float] = []
        for start, stop, size in self.phases:
            count = len(_remaining(start, stop, size, 0.0))
            last = stop - start - (count - 1) * size
            for value in [size] * (count > 1) + [size if abs(last - size) <= _SLACK * size + 1e-14 * stop else last]:
                if sizes[-1:] != [value]:
                    sizes.append(value)
        return sizes


def _remaining(start: float, stop: float, size: float, time: float) -> range:
    """The numbers, within a phase, of the steps that end after `time`."""
    if time >= stop:
        return range(0)
    slack = _SLACK + 1e-14 * stop / size
    last = max(math.ceil((stop - start) / size - slack), 1)
    return range(min(max(math.floor((time - start) / size + slack), 0) + 1, last), last + 1)
