"""Example 2: a perforated plate in plane stress, pressed for a second and released; viscoelastic beside elastic.

The steps are far longer than the plate's periods of vibration. With scheme="newmark", as in the paper, the release
leaves a zigzag of a tenth of the peak that the material cannot damp, so the default scheme is used here.
The paper goes on to 15 s, but by 7 s little is left to see.
"""

import pandas as pd

from common import draw_curves, draw_field, magnitude, make_mesh, options, picture
from viscodg import Displacement, Isotropic, Material, PaperPenalty, Problem, Simulation, Traction

# Metres, seconds and pascals. The paper gives the moduli and the traction in kPa.
RELAXED, GLASSY = Isotropic(young=30e3, poisson=0.3), Isotropic(young=40e3, poisson=0.49)
MATERIALS = {
    "viscoelastic": Material.zener(long_term=RELAXED, instantaneous=GLASSY, relaxation_time=0.15, density=1),
    "elastic": Material(RELAXED, density=1),
}
CONDITIONS = [Displacement("bottom", [0, 0]), Traction("top", [0, "-500 * (t <= 1) * sin(pi*t/5)"])]
SNAPSHOTS = (0.5, 1.0, 1.5)
FIELDS = ("displacement", "elastic_stress", "viscous_stress")


def plate_mesh(size, output):
    def describe(model):
        model.occ.cut([(2, model.occ.addRectangle(0, 0, 0, 1, 1))], [(2, model.occ.addDisk(0.5, 0.5, 0, 0.25, 0.25))])
        model.occ.synchronize()

    mesh = make_mesh(describe, size, output / "plate.msh")
    return mesh.with_boundary("bottom", "y == 0").with_boundary("top", "y == 1")


def simulate(mesh, material, end=7, method="interior_penalty"):
    """A table with a row for each time, and the fields at the times of the snapshots."""
    from firedrake import norm  # not earlier, so that it finds only PETSc's options on the command line

    problem = Problem(mesh, material, CONDITIONS, kinematics="plane_stress")
    rows, snapshots = {}, {}
    with Simulation(problem, end=end, step=0.1, degree=2, method=method, penalty=PaperPenalty(10)) as simulation:
        for time in simulation:
            point, energies = simulation.probe([0.5, 0.82]), simulation.energies()
            rows[time] = {
                "displacement": point.displacement[1],
                "elastic_stress": point.elastic_stress[1, 1],
                "viscous_stress": point.viscous_stress[1, 1],
                "reaction": simulation.reactions()["bottom"][1],
                "energy": energies.kinetic + energies.stored,
                **{f"norm of {name}": norm(simulation.field(name)) for name in FIELDS},
            }
            if time in SNAPSHOTS:
                snapshots[time] = {name: simulation.sample(name) for name in FIELDS}
    return pd.DataFrame.from_dict(rows, orient="index"), snapshots


def main(full, output):
    mesh = plate_mesh(0.009 if full else 0.04, output)
    results = {name: simulate(mesh, material) for name, material in MATERIALS.items()}

    with picture(output / "plate.png", 3, 3) as grid:
        rows = [("viscoelastic", "elastic_stress"), ("viscoelastic", "viscous_stress"), ("elastic", "elastic_stress")]
        for row, (material, name) in zip(grid, rows, strict=True):
            for axes, (time, fields) in zip(row, results[material][1].items(), strict=True):
                deformed = mesh.points[mesh.cells] + 10 * fields["displacement"]
                title, label = f"{material}, t = {time} s (10× displacement)", f"|{name.replace('_', ' ')}| [kPa]"
                draw_field(axes, deformed, magnitude(fields[name]) / 1e3, title, label, limits=(0, None))

    with picture(output / "plate_transients.png", 2, 3) as (at_point, norms):
        tables = {material: table for material, (table, _) in results.items()}
        times = tables["elastic"].index
        for name, first, second in zip(FIELDS, at_point, norms, strict=True):
            scale, unit, component = (1, "m", "y") if name == "displacement" else (1e-3, "kPa", "yy")
            words = name.replace("_", " ")
            curves = {material: scale * table[name] for material, table in tables.items()}
            draw_curves(first, times, curves, f"{words} at (0.5, 0.82)", f"{component} component [{unit}]")
            curves = {material: scale * table[f"norm of {name}"] for material, table in tables.items()}
            draw_curves(
                second, times, curves, f"{words} over the plate", "L² norm " + ("[m²]" if unit == "m" else "[kPa m]")
            )
    return results


if __name__ == "__main__":
    main(*options(__doc__))
