"""Example 4: a pulse of pressure on a cross-section of the spinal cord, with three tissues.

The geometry is idealised: an ellipse 13 mm across with a butterfly inside, drawn from the curves below and not from
an image. The paper gives no densities and no shape for the pulse, so those are ours too. The strains are far from
small, so the linear result is qualitative.
"""

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection

from common import draw_curves, draw_field, magnitude, make_mesh, options, picture
from viscodg import Displacement, Isotropic, Material, Problem, Simulation, Traction


def tissue(region, young, poisson, density):
    relaxed, glassy = Isotropic(young=young, poisson=poisson), Isotropic(young=2030, poisson=0.49)
    return Material.zener(
        long_term=relaxed, instantaneous=glassy, relaxation_time=1 / 6.7, density=density, region=region
    )


# Metres, seconds and pascals. The pulse peaks at t = 0.35 s and is over at 0.7 s.
MATERIALS = [
    Material(Isotropic(young=2300, poisson=0.3), density=1133, region="pia mater"),
    tissue("white matter", 840, 0.479, 1041),
    tissue("grey matter", 1600, 0.49, 1045),
]
CONDITIONS = [Displacement("posterior", [0, 0]), Traction("anterior", [0, "-650 * sin(pi*t/0.7)^2 * (t < 0.7)"])]
POINTS = {"pia mater": [1e-3, 4.08e-3], "white matter": [0, 2.8e-3], "grey matter": [1.6e-3, 1.2e-3]}


def describe(model):
    """In millimetres. The outline is cut where the arcs of 4 mm at the front (top) and at the back end."""
    shapes = model.geo

    def loop(x, y, cuts=(0, 200)):
        points = [shapes.addPoint(*place, 0) for place in zip(x, y, strict=True)] * 2
        ends = [*cuts[1:], cuts[0] + len(x)]
        curves = [shapes.addSpline(points[start : end + 1]) for start, end in zip(cuts, ends, strict=True)]
        return shapes.addCurveLoop(curves), curves

    angle = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    outline, arcs = loop(6.5 * np.cos(angle), 4.25 * np.sin(angle), cuts=(80, 120, 280, 320))
    cord, _ = loop(6.25 * np.cos(angle), 4.0 * np.sin(angle))
    # A narrow waist with four horns: broad ones to the front, and long slender ones to the back.
    horns = [(0.7, 2.5, 7), (np.pi - 0.7, 2.5, 7), (-0.85, 2.9, 16), (np.pi + 0.85, 2.9, 16)]
    radius = 0.5 + 1.0 * np.cos(angle) ** 2 + sum(size * np.exp(k * (np.cos(angle - at) - 1)) for at, size, k in horns)
    butterfly, _ = loop(radius * np.cos(angle), 0.85 * radius * np.sin(angle))
    surfaces = [shapes.addPlaneSurface(loops) for loops in ([outline, cord], [cord, butterfly], [butterfly])]
    shapes.synchronize()
    for surface, material in zip(surfaces, MATERIALS, strict=True):
        model.addPhysicalGroup(2, [surface], name=material.region)
    model.addPhysicalGroup(1, [arcs[0]], name="anterior")
    model.addPhysicalGroup(1, [arcs[2]], name="posterior")


def simulate(mesh):
    """A table with a row for each time, and the fields at the peak of the pulse."""
    from firedrake import norm  # not earlier, so that it finds only PETSc's options on the command line

    problem, rows = Problem(mesh, MATERIALS, CONDITIONS, kinematics="plane_strain"), {}
    with Simulation(problem, end=1, step=0.01, degree=2, method="interior_penalty", scheme="newmark") as simulation:
        for time in simulation:
            rows[time] = row = vars(simulation.energies()).copy()
            for region, place in POINTS.items():
                point = simulation.probe(place, region)
                row[region, "displacement"] = point.displacement[1]
                for name in ("elastic_stress", "viscous_stress"):
                    row[region, name, 2], row[region, name, 1] = np.linalg.eigvalsh(getattr(point, name)[:2, :2])
            row.update({name: norm(simulation.field(name)) for name in ("stress", "elastic_stress", "viscous_stress")})
            if time == 0.35:
                peak = {
                    name: simulation.sample(name)
                    for name in ("displacement", "stress", "elastic_stress", "viscous_stress")
                }
    return pd.DataFrame(list(rows.values()), index=list(rows)), peak


def main(full, output):
    mesh = make_mesh(describe, 0.1 if full else 0.3, output / "spinal_cord.msh").scaled(1e-3)
    table, peak = simulate(mesh)

    with picture(output / "spinal_cord.png", 2, 2, height=2.7) as grid:
        corners, layout = 1e3 * mesh.points[mesh.cells], grid[0, 0]
        for colour, (region, place) in enumerate(POINTS.items()):
            layout.add_collection(PolyCollection(corners[mesh.regions[region]], color=f"C{colour}", linewidth=0.3))
            layout.plot(*1e3 * np.array(place), "k+")
        for name, height in (("anterior: loaded", 4.6), ("posterior: held", -5.2)):
            layout.plot(*1e3 * mesh.points[mesh.boundaries[name.split(":")[0]]].T, "k", linewidth=2)
            layout.text(0, height, name, ha="center", size=8)
        layout.set(title="tissues and probes", xlabel="x [mm]", ylabel="y [mm]", aspect="equal", ylim=(-5.5, 5.5))
        for axes, name in zip(grid.flat[1:], ("stress", "elastic_stress", "viscous_stress"), strict=True):
            values, title = magnitude(peak[name]), f"|{name.replace('_', ' ')}|, t = 0.35 s"
            deformed = corners + 1e3 * peak["displacement"]
            draw_field(axes, deformed, values, title, "[Pa]", unit="mm", limits=(0, np.percentile(values, 99.5)))

    with picture(output / "spinal_cord_transients.png", 2, 3) as (top, bottom):
        for axes, region in zip(top, POINTS, strict=True):
            curves = {
                f"{name} {i}": table[region, f"{name}_stress", i] for name in ("elastic", "viscous") for i in (1, 2)
            }
            draw_curves(axes, table.index, curves, region, "in-plane principal stresses [Pa]")
        curves = {region: 1e3 * table[region, "displacement"] for region in POINTS}
        draw_curves(bottom[0], table.index, curves, "displacement", "y component [mm]")
        curves = {name.replace("_", " "): table[name] for name in ("stress", "elastic_stress", "viscous_stress")}
        draw_curves(bottom[1], table.index, curves, "stresses over the section", "L² norm [Pa m]")
        curves = {name: 1e3 * table[name] for name in ("kinetic", "stored", "dissipated")}
        draw_curves(bottom[2], table.index, curves, "energy", "[mJ/m]")
    return mesh, table, peak


if __name__ == "__main__":
    main(*options(__doc__))
