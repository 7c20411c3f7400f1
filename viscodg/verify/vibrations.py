"""The published cases of frequency responses and modes, and a response against the transient that settles to it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from viscodg.frequencies import FrequencyResponse, Modes
from viscodg.materials.laws import Branch, Material
from viscodg.materials.stiffness import Isotropic
from viscodg.mesh.mesh import Mesh
from viscodg.model.conditions import Condition, Displacement, Roller, Traction
from viscodg.model.problem import Problem
from viscodg.simulation import Simulation

from . import bodies
from .cases import Cases, Rows, on_purpose

_STEEL = Material(Isotropic(young=200e9, poisson=0.3), density=8000)


def _frequencies(problem: Problem, references: Sequence[float], degree: int = 2) -> Rows:
    with Modes(problem, len(references), degree=degree) as modes:
        for number, pair in enumerate(zip(modes.frequencies.tolist(), references, strict=True), start=1):
            yield f"mode {number} [Hz]", *pair


def _tapered_membrane() -> Rows:
    problem = Problem(bodies.tapered_membrane(), [_STEEL], [Displacement("xmin", [0, 0])], kinematics="plane_stress")
    return _frequencies(problem, (44.623, 130.03, 162.70, 246.05, 379.90, 391.44))


def _hollow_sphere() -> Rows:
    """The rollers on a narrow cone leave the radial modes the lowest."""
    problem = Problem(bodies.hollow_wedge((1.8, 6)), [_STEEL], [Roller("ymax")], kinematics="axisymmetric")
    return _frequencies(problem, (369.943, 838.033, 1451.19, 2116.96, 2795.81))


def _free_sphere() -> Rows:
    material = Material(Isotropic(young=1e8, poisson=0.3), density=1e4)
    references = np.repeat([2468.71, 2611.91, 3484.23, 3814.60, 3886.36], [5, 5, 3, 7, 7]).tolist()
    return _frequencies(Problem(bodies.ball(0.01, 0.45), [material]), references)


def _sandwich(loss: float, references: Sequence[tuple[float, float]]) -> Rows:
    """With −s² = Ω² (1 + iη)."""
    materials = [
        Material(Isotropic(young=69e9, poisson=0.3), density=2766, region="faces"),
        Material(Isotropic(young=1794e3, poisson=0.3), density=968.1, region="core", loss_factor=loss),
    ]
    mesh = bodies.sandwich(0.1778, 1.524e-3, 0.127e-3)
    with Modes(
        Problem(mesh, materials, [Displacement("xmin", [0, 0])], kinematics="plane_stress"), 4, degree=3
    ) as modes:
        found = np.sqrt(modes.frequencies**2 - (modes.decays / (2 * np.pi)) ** 2), modes.loss_factors / loss
    for index, (frequency, share) in enumerate(references):
        yield f"mode {index + 1} [Hz]", found[0][index], frequency
        yield f"loss factor of mode {index + 1} over {loss:g}", found[1][index], share


def _rod(*loads: Condition) -> Problem:
    """E(s) = (1 + s)/(1 + s/2)."""
    spring = Isotropic(young=1, poisson=0)
    conditions = [Roller(["xmin", "ymin", "ymax"]), *loads]
    material = Material(spring, [Branch(spring, 0.5)], density=1)
    return Problem(Mesh.box([1, 0.05], [20, 1]), [material], conditions, kinematics="plane_stress")


def _zener_rod() -> Rows:
    with Modes(_rod(), 3) as modes:
        for index, exact in enumerate((-0.381722 + 1.960880j, -0.488489 + 6.570778j, -0.495914 + 11.050981j)):
            yield f"Im s of mode {index + 1}", 2 * math.pi * modes.frequencies[index], exact.imag
            yield f"decay of mode {index + 1}", modes.decays[index], -exact.real
    with FrequencyResponse(_rod(Traction("xmax", [1, 0])), np.array([1, 2, 9]) / (2 * math.pi)) as response:
        for frequency in response:
            omega = 2 * math.pi * frequency
            modulus = (1 + 1j * omega) / (1 + 0.5j * omega)
            exact = np.tan(omega / np.sqrt(modulus)) / (omega * np.sqrt(modulus))
            found = response.mean(on="xmax").displacement[0]
            yield f"error of the end's motion at ω = {omega:g}", abs(found / exact - 1), 0.0


def _bonded_disc() -> Rows:
    """The upper half of it closes by half of δ = 1."""
    rubber = Material(Isotropic(shear=0.25, bulk=1000), [Branch(Isotropic(shear=0.75, bulk=0), 1.0)])
    conditions: list[Condition] = [Roller("ymin"), Displacement("ymax", [0, -0.5])]
    problem = Problem(bodies.half_disc(4), [rubber], conditions, kinematics="axisymmetric", inertia=False)
    with on_purpose(), FrequencyResponse(problem, 1 / (2 * math.pi)) as response:
        modulus = -response.reactions()["ymax"][1] / (16 * math.pi)
    yield "storage modulus in compression", modulus.real, 16.226
    yield "loss modulus in compression", modulus.imag, 9.498


def _settled() -> Rows:
    """A cantilever of two materials, shaken for 12 cycles. At whole cycles, sin ωt leaves Im."""
    materials = [
        Material(
            Isotropic(shear=1e3, bulk=1e5), [Branch(Isotropic(shear=4e3, bulk=0), 0.1)], density=100, region="soft"
        ),
        Material(Isotropic(young=3e4, poisson=0.3), density=300, region="hard"),
    ]
    mesh = Mesh.box([2, 1], [6, 3]).with_region("soft", "x < 1").with_region("hard", "x > 1")

    def problem(amplitude: str | None) -> Problem:
        conditions: list[Condition] = [
            Displacement("xmin", [0, 1e-3], amplitude=amplitude),
            Traction("xmax", [1, 0], amplitude=amplitude),
        ]
        return Problem(mesh, materials, conditions, kinematics="plane_strain")

    with on_purpose(), FrequencyResponse(problem(None), 0.5) as response:
        steady = [response.sample(name) for name in ("stress", "displacement")]
    with on_purpose(), Simulation(problem("sin(pi*t) * min(t/4, 1)"), end=24.5, step=0.1, report=[24]) as run:
        imaginary, real = ([run.sample(name) for name in ("stress", "displacement")] for time in run if time)
    for name, ours, *parts in zip(("stress", "displacement"), steady, real, imaginary, strict=True):
        yield (
            f"difference in the {name}",
            float(np.linalg.norm(parts[0] + 1j * parts[1] - ours) / np.linalg.norm(ours)),
            0.0,
        )


CASES: Cases = {
    "NAFEMS FV32": (_tapered_membrane, 3e-3),
    "NAFEMS FV42": (_hollow_sphere, 3e-3),
    "free sphere": (_free_sphere, 3e-3),
    "sandwich beam, light damping": (
        partial(_sandwich, 0.1, [(64.13, 0.2815), (296.54, 0.2421), (743.62, 0.1539), (1392.67, 0.0887)]),
        3e-3,
    ),
    "sandwich beam, heavy damping": (
        partial(_sandwich, 1.5, [(69.93, 0.1531), (308.98, 0.1973), (754.39, 0.1457), (1398.43, 0.0871)]),
        3e-3,
    ),
    "Zener rod": (_zener_rod, 3e-3),
    "bonded disc in a cycle": (_bonded_disc, 3e-3),
    "settled transient": (_settled, 1e-3),
}
