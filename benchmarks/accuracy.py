"""viscodg on the problems of exact.py. Usage: accuracy.py cube|layers METHOD"""

import logging
import sys
import time

import numpy as np

import exact
from search import search
from viscodg import (
    Branch,
    Displacement,
    InputError,
    Isotropic,
    Material,
    Mesh,
    Pressure,
    Problem,
    Roller,
    Simulation,
    Traction,
)
from viscodg.fem.spaces import quadrature

#: The interior-penalty method needs inertia. This little of it leaves the static answer, and enough digits.
DENSITY = 1e-5


def timed(started, problem, expected, **settings):
    dimension = problem.mesh.dimension
    points, weights = quadrature(dimension, 2 * settings["degree"] + 4)
    try:
        with Simulation(problem, scheme="sdirk2", **settings) as simulation:
            if dimension == 2 or problem.inertia:
                simulation.run()
            stress = simulation.sample("stress", points)[..., :dimension, :dimension]
            seconds = time.perf_counter() - started
    except InputError:  # refused for its round-off
        return np.inf, np.inf
    truth = np.stack(expected(*np.moveaxis(points @ problem.mesh.points[problem.mesh.cells], -1, 0)), axis=-1)
    error, size = (np.sum(part**2, axis=(0, 2)) @ weights for part in (stress.reshape(truth.shape) - truth, truth))
    return seconds, float(np.sqrt(error / size))


def cube(method, degree, cells, _):
    started = time.perf_counter()
    conditions = [Displacement("xmin", lambda x, t: exact.cube_displacement(*x))]
    for name in ("xmax", "ymin", "ymax", "zmin", "zmax"):
        row, sign = 3 * "xyz".index(name[0]), 1 if name.endswith("max") else -1
        conditions.append(
            Traction(name, lambda x, t, row=row: exact.cube_stress(*x)[row : row + 3], amplitude=[[0, sign]])
        )
    material = Material(Isotropic(young=1, poisson=exact.POISSON), density=DENSITY)
    problem = Problem(Mesh.box([1, 1, 1], [cells] * 3), material, conditions, inertia=method != "hybrid")
    return timed(started, problem, exact.cube_stress, end=1, step=0.25, degree=degree, method=method)


def layers(method, degree, cells, steps, amplitudes):
    started = time.perf_counter()
    mesh = Mesh.box([1, 1], [cells] * 2).with_region("lower", "y < 0.5").with_region("upper", "y > 0.5")
    materials = [
        Material(
            Isotropic(shear=m["long_term"], bulk=m["bulk"]),
            [Branch(Isotropic(shear=m["branch"], bulk=0), 1)],
            density=DENSITY,
            region=name,
        )
        for name, m in (("lower", exact.LOWER), ("upper", exact.UPPER))
    ]
    conditions = [Displacement("ymin", [0, 0]), Roller(["xmin", "xmax"]), Pressure("ymax", "cos(pi*x)")]
    problem = Problem(mesh, materials, conditions, kinematics="plane_strain", inertia=method != "hybrid")

    def expected(x, y):
        xx, yy, xy = (np.where(y < 0.5, lower(y), upper(y - 0.5)) for lower, upper in zip(*amplitudes, strict=True))
        return [xx * np.cos(np.pi * x), xy * np.sin(np.pi * x), xy * np.sin(np.pi * x), yy * np.cos(np.pi * x)]

    return timed(started, problem, expected, end=exact.END, step=exact.END / steps, degree=degree, method=method)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    _, name, method = sys.argv
    amplitudes = exact.layer_amplitudes()
    if name == "cube":
        search(lambda *size: cube(method, *size), name, (2, 3, 4) if method == "hybrid" else (2, 3))
    else:
        search(lambda *size: layers(method, *size, amplitudes), name, range(2, 8 if method == "hybrid" else 6))
