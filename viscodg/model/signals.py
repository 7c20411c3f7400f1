"""The time dependence of one term of a load, as something that can be looked at before it is solved for."""

from __future__ import annotations

import ast
from collections.abc import Iterator

import numpy as np

from viscodg.support.errors import Array
from viscodg.support.formulas import Formula
from viscodg.support.switches import find_switches, has_front, scan_grid, turning_points

from .given import GivenValue, Table, Term
from .placement import Placement

#: A term that does not separate in space and time is watched at this many of its cells or sides, at most.
_POINTS = 256
#: The times at which a signal is scanned. A formula in t alone can afford more, and a long one in space and time fewer.
_SCAN, _CHEAP_SCAN = 1024, 65536


class Signal:
    """`corners` are the times at which it is known to kink or jump, and `landmarks` others that deserve a look."""

    def __init__(self, given: GivenValue, term: Term, points: Array, end: float) -> None:
        self.name, self._given, self._term, self._points, self._end = given.name, given, term, points, end
        self.moves = not term.steady
        self.has_front = term.formula is not None and has_front(term.formula)
        self.is_table = term.steady and len(term.factors) == 1 and isinstance(term.factors[0], Table)
        #: Whether many times cost no more to evaluate than one.
        self.is_cheap = term.steady and all(isinstance(part, Table | Formula) for part in term.factors)
        self.switches_too_often = False
        self.corners: Array = np.zeros(0)
        self.landmarks: Array = np.zeros(0)
        for part in (*term.factors, term.formula):
            if isinstance(part, Table):
                self.corners = np.union1d(self.corners, part.corners())
            elif isinstance(part, Formula):
                self._add_switches(part)
        self._scan()

    def _add_switches(self, formula: Formula) -> None:
        beyond_end = self._end * (1 + 1e-9)  # to find one at the very end too
        switches = find_switches(formula, beyond_end, self._points[:, :: self._points.shape[1] // 4 + 1])
        if switches is None:
            self.switches_too_often = True
        else:
            self.corners, self.landmarks = (
                np.union1d(self.corners, switches[0]),
                np.union1d(self.landmarks, switches[1]),
            )

    def _scan(self) -> None:
        """Look over the whole run, and closely after corners, for the `peak` and for the tops of pulses."""
        count = _CHEAP_SCAN if self.is_cheap and not self.is_table else _SCAN
        if self._term.formula is not None:
            count = int(np.clip(20 * _SCAN // len(list(ast.walk(self._term.formula.tree))), 16, _SCAN))
        corners = self.corners[(self.corners > 0) & (self.corners < self._end)]
        marks = np.concatenate([corners, corners * (1 + 1e-10), self.landmarks])
        if not self.is_cheap:
            marks = marks[:: len(marks) // count + 1]
        after = corners[: count // 100, None] * (1 + np.geomspace(1e-9, 10, 60))
        times = np.unique(np.concatenate([scan_grid(self._end, count), marks, after.ravel()]))
        sizes = size_of(self.at(times := times[times <= self._end]))
        self._scanned, self._peaks = times, np.maximum.accumulate(sizes)
        self.peak = float(sizes.max())
        if not self.is_table:
            self.landmarks = np.union1d(self.landmarks, times[turning_points(sizes)])

    def peak_until(self, time: float) -> float:
        """The peak so far, or a thousandth of the whole one. Steps chosen by it do not depend on later loads."""
        earlier = self._peaks[np.searchsorted(self._scanned, time, "right") - 1]
        return float(max(earlier, size_of(self.at(np.array([time]))).item(), self.peak / 1000))

    def at(self, times: Array) -> Array:
        """A row for each watched value, and a column for each time. What is not finite is left for the run to meet."""
        times = np.minimum(times, self._end)  # a function need not be defined beyond the run
        values = self._term.factor_over(times)[None]
        if self.moves:
            values = values * np.column_stack([self._shape(time) for time in times.tolist()])
        return np.nan_to_num(values, posinf=0, neginf=0)

    def _shape(self, time: float) -> Array:
        return self._given.unchecked_shape(self._term, self._points, time).ravel()


def size_of(values: Array) -> Array:
    """The size at each time. As a mean, it gives little weight to a front that passes a single point."""
    return np.abs(values).mean(axis=0)


def signals_of(placement: Placement, end: float) -> Iterator[Signal]:
    """A signal for each term of a load or a support that may change in time."""
    for source in placement.sources:
        points = placement.centres_of(source)
        for term in source.given.terms:
            if term.factors or not term.steady:
                yield Signal(source.given, term, points[:: len(points) // _POINTS + 1].T, end)
