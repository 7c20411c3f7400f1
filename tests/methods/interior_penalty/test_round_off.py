"""The estimate of the round-off, against the true error of uniform states in random bodies and units."""

import numpy as np
import pytest

from viscodg import Initial, Isotropic, Material, Mesh, Pressure, Problem, Roller, Simulation
from viscodg.analyses.planning import choose_discretisation
from viscodg.methods.interior_penalty.round_off import confinement, drift

#: The rollers, the pressed sides, and the strain under a unit pressure for the shear and bulk moduli.
BODIES = {
    "free": (
        ["xmin", "ymin"],
        ["ymax"],
        lambda g, k: np.array([3 * k - 2 * g, -3 * k - 4 * g]) / (4 * g * (3 * k + g)),
    ),
    "cup": (["xmin", "xmax", "ymin"], ["ymax"], lambda g, k: np.array([0, -3 / (3 * k + 4 * g)])),
    "immersed": (["xmin", "ymin"], ["xmax", "ymax"], lambda g, k: np.array([-1.5, -1.5]) / (3 * k + g)),
}
#: These are warned of at true errors of 1.6e-5 to 2.7e-5, which vary with the processor and so can miss the limit for
#: a false alarm. An estimate low enough to spare them would be below the true error of other meshes.
FALSE_ALARMS = {("free", 1), ("free", 2)}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("body", BODIES)
def test_the_estimate_is_close_and_a_wrong_run_says_so(body, seed):
    rng, (rollers, pressed, strain_of) = np.random.default_rng([seed, len(body)]), BODIES[body]
    length, shear, density = 10 ** rng.uniform([-4, -3, -9], [4, 10, 4])
    bulk, degree = shear * 10 ** rng.uniform(0.3, 5.6), int(rng.integers(1, 3))
    mesh = Mesh.box([length, length * rng.uniform(0.7, 1.4)], rng.integers(3, 9, 2))
    material = Material(Isotropic(shear=shear, bulk=bulk), density=density)
    exact = np.diag([*(shear * strain_of(shear, bulk)), 0])
    at_rest = Initial(displacement=lambda x, t: exact[:2, :2] @ x)
    conditions = [Roller(rollers), Pressure(pressed, shear)]
    problem = Problem(mesh, material, conditions, kinematics="plane_strain", initial=at_rest)
    papers, _ = choose_discretisation(problem.model, 1, degree=degree, method="interior_penalty")
    estimate = 10 ** rng.uniform(-5, -2.1)
    end = np.sqrt(estimate / (drift(papers, 1) * confinement(papers)))
    with Simulation(problem, end=end, step=end / 15, degree=degree, method="interior_penalty") as run:
        error = np.sqrt(np.mean((run.run().sample("strain") - exact) ** 2) / np.mean(exact**2))
    assert estimate / 30 < error < 5 * estimate
    is_warned = any("round-off" in text for text in run.warnings)
    if (body, seed) in FALSE_ALARMS and is_warned and error < 2e-5:
        pytest.xfail(f"a known false alarm, at an error of {error:.1e}")
    assert is_warned if error > 3e-4 else not (is_warned and error < 2e-5)


@pytest.mark.parametrize("bulk", [2e9, 2e11])
def test_rubber_in_a_rigid_cup(bulk):
    conditions = [Roller(["xmin", "xmax", "ymin"]), Pressure("ymax", "1e4 * (1 - cos(pi * min(t, 1))) / 2")]
    rubber = Material(Isotropic(shear=5e5, bulk=bulk), density=1100)
    problem = Problem(Mesh.box([0.02, 0.02], [8, 8]), rubber, conditions, kinematics="plane_strain")
    with Simulation(problem, end=5, step=0.1) as run:
        assert run.run().probe([0.01, 0.02]).displacement[1] == pytest.approx(-200 / (bulk + 2e6 / 3), rel=1e-6)
    assert not run.warnings
    assert "this confined body" in Simulation(problem, end=5, step=0.1, method="interior_penalty").warnings[0]
