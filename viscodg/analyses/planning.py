"""Everything that is decided and checked before the expensive work: the method, the scheme and their round-off."""

from __future__ import annotations

import math

import numpy as np

from viscodg.fem.settings import Solver
from viscodg.mesh.mesh import is_box
from viscodg.methods.discretisation import MAX_DEGREE, METHODS, Discretisation
from viscodg.methods.hybrid.round_off import check_free_motion
from viscodg.methods.interior_penalty.round_off import check_drift, drift
from viscodg.methods.round_off import ACCEPTED, check_stiffness_ratio
from viscodg.methods.settings import AutomaticPenalty, Penalty
from viscodg.model.model import Model
from viscodg.stepping.integrators import INTEGRATORS
from viscodg.stepping.schedule import Schedule
from viscodg.support.errors import InputError, choice, flag, shown, whole

_DEFAULT_SCHEME = {"interior_penalty": "newmark", "hybrid": "sdirk2"}


def choose_discretisation(
    model: Model,
    schedule: Schedule,
    *,
    degree: int = 2,
    method: str = "auto",
    split: bool | None = None,
    penalty: Penalty | None = None,
    solver: Solver | None = None,
) -> tuple[Discretisation, str]:
    """The discretisation, and the reason for its method. See `Simulation` for the arguments."""
    penalty, solver = penalty or AutomaticPenalty(), solver or Solver()
    for name, value, kind in (("penalty", penalty, Penalty), ("solver", solver, Solver)):
        if not isinstance(value, kind):
            raise InputError(f"{name} cannot be {shown(value)}")
    if whole("degree", degree, 1) > MAX_DEGREE:
        raise InputError(f"degree may be {MAX_DEGREE} at most, not {degree}")

    def by(name: str) -> Discretisation:
        locks = name == "interior_penalty" and model.mesh.dimension == 3 and not is_box(model.mesh)
        return Discretisation(
            model, name, int(degree), locks if split is None else flag("split", split), penalty, solver
        )

    if choice("method", method, ("auto", *METHODS)) != "auto":
        if method == "interior_penalty" and not model.inertia:
            raise InputError("the interior-penalty method needs inertia; use method = 'hybrid' or 'auto'")
        return by(method), "it was asked for"
    if not model.inertia:
        return by("hybrid"), "inertia is off"
    papers = by("interior_penalty")
    if (error := drift(papers, schedule.end)) <= ACCEPTED:
        return papers, "inertia is on and the loading is fast enough for it"
    what = "the step" if drift(papers, max(schedule.sizes)) > ACCEPTED else "the run"
    return by("hybrid"), f"{what} is too long for the interior-penalty method, whose round-off could reach {error:.0e}"


def choose_scheme(scheme: str | None, method: str) -> str:
    return _DEFAULT_SCHEME[method] if scheme is None else choice("scheme", scheme, INTEGRATORS)


def check_round_off(discretisation: Discretisation, schedule: Schedule, scheme: str) -> None:
    """Refuse a run that would leave too few digits."""
    step = max(schedule.sizes)
    theta = INTEGRATORS[scheme].stage_length(step)
    check_stiffness_ratio(discretisation.model, step, theta)
    if discretisation.method == "hybrid":
        check_free_motion(discretisation, step, theta)
    else:
        check_drift(discretisation, step, schedule.end)


def check_data(model: Model, schedule: Schedule) -> None:
    """Try all data at some places and times, so that most values that are not finite are met before the run."""
    geometry = model.geometry
    phases = [
        np.linspace(start, stop, 1 + min(math.ceil((stop - start) / size), 50)) for start, stop, size in schedule.phases
    ]
    times = np.concatenate(phases).tolist()
    trials = [(given, geometry.centres, [0.0]) for given in model.initial.values()]
    for source in model.placement.sources:
        corners = geometry.cells[source.where] if source.kind == "force" else geometry.side_points(source.where)
        trials.append((source.given, geometry.points[corners].mean(axis=1), times))
    for given, points, moments in trials:
        for term in given.terms:
            if term.material is None:
                for time in moments[:: len(moments) if term.steady else max(len(moments) // 10, 1)]:
                    given.shape_at(term, points.T, time)
            for time in moments:
                given.factor_at(term, time)
