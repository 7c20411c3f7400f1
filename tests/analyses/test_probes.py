"""Values at points and whole fields."""

import firedrake as fd
import numpy as np
import pytest

from helpers import METHODS
from viscodg import Displacement, InputError, Isotropic, Material, Mesh, Pressure, Problem, Roller, Simulation, Traction
from viscodg.verify.bodies import elliptic_membrane

STEEL = Material(Isotropic(young=100, poisson=0.3), density=1)
BEAM = Mesh.box([2, 1], [4, 2])


def bent(mesh=BEAM, **settings):
    problem = Problem(
        mesh, STEEL, [Displacement("xmin", [0, 0]), Traction("xmax", [0, "t"])], kinematics="plane_stress"
    )
    return Simulation(problem, end=1, step=0.25, **settings)


@pytest.mark.parametrize("method", METHODS)
def test_value_at_a_vertex_is_the_mean_over_its_cells_in_any_numbering(method):
    rng = np.random.default_rng(1)
    shuffled = Mesh(BEAM.points, rng.permuted(rng.permutation(BEAM.cells), axis=1), boundaries=BEAM.boundaries)
    with bent(method=method) as first, bent(shuffled, method=method) as second:
        around = first.run().sample("stress")[(BEAM.points[BEAM.cells] == [0.5, 0.5]).all(axis=-1)]
        assert np.ptp(around, axis=0).max() > 1e-3
        for simulation in (first, second.run()):
            assert simulation.probe([0.5, 0.5]).stress == pytest.approx(around.mean(axis=0), abs=1e-8)
        assert second.probe([1.3, 0.5]).displacement == pytest.approx(first.probe([1.3, 0.5]).displacement, abs=1e-9)


def test_point_outside_is_refused():
    with pytest.raises(InputError, match="outside the body"):
        bent().probe([2.01, 0.5])


def test_point_on_a_curved_boundary_is_found():
    problem = Problem(
        elliptic_membrane(),
        STEEL,
        [Roller(["x=0", "y=0"]), Pressure("outside", 1)],
        kinematics="plane_stress",
        inertia=False,
    )
    with Simulation(problem, end=1, step=1) as simulation:
        for angle in np.linspace(0.1, 1.4, 7):
            point = np.array([3.25 * np.cos(angle), 2.75 * np.sin(angle)])
            normal = point / [3.25**2, 2.75**2] / np.linalg.norm(point / [3.25**2, 2.75**2])
            assert normal @ simulation.probe(point).stress[:2, :2] @ normal == pytest.approx(-1, abs=0.06)
            with pytest.raises(InputError, match="outside"):
                simulation.probe(1.01 * point)


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_fields_are_on_the_users_mesh_and_agree_with_probes(method, split, tmp_path):
    with bent(method=method, split=split) as simulation:
        stress, displacement = simulation.run().field("stress"), simulation.field("displacement")
        point, mesh = simulation.probe([1.1, 0.2]), stress.function_space().mesh()
        assert mesh.num_cells() == len(BEAM.cells) == len(simulation.sample("strain"))
        at = fd.PointEvaluator(mesh, [[1.1, 0.2]])
        assert at.evaluate(stress)[0] == pytest.approx(point.stress, abs=0.05 if split else 1e-10)
        assert at.evaluate(displacement)[0] == pytest.approx(point.displacement, abs=1e-3 if split else 1e-10)
        fd.VTKFile(tmp_path / "beam.pvd").write(stress, displacement)
    assert b'Name="stress"' in next(tmp_path.rglob("*.vtu")).read_bytes()


def test_von_mises_stress_counts_the_zz_component():
    problem = Problem(
        BEAM, STEEL, [Roller(["xmin", "ymin"]), Pressure("xmax", 1)], kinematics="plane_strain", inertia=False
    )
    with Simulation(problem, end=1, step=1) as simulation:
        assert simulation.probe([1, 1]).von_mises == pytest.approx(np.sqrt(1 - 0.3 + 0.3**2))
