"""Example 1: the errors for three ever stiffer materials, up to a Poisson ratio of 0.4999, and the fields.

An exact solution is stated by its displacement alone. viscodg derives the stresses, the force and the boundary data.
"""

from common import draw_field, magnitude, options, picture
from viscodg import Isotropic, Material, Mesh, PaperPenalty, Simulation
from viscodg.verify import Manufactured, convergence

#: Young's modulus and Poisson's ratio: long-term, then instantaneous.
MODULI = [(10, 0.33, 100, 0.4), (100, 0.45, 1000, 0.475), (1000, 0.499, 10000, 0.4999)]
SIDES = ["xmin", "xmax", "ymin", "ymax"]
SETTINGS = {"end": 5e-6, "method": "interior_penalty", "scheme": "newmark", "penalty": PaperPenalty(5)}


def solution(moduli):
    relaxed, glassy = Isotropic(young=moduli[0], poisson=moduli[1]), Isotropic(young=moduli[2], poisson=moduli[3])
    material = Material.zener(long_term=relaxed, instantaneous=glassy, relaxation_time=0.01, density=1)
    lame = relaxed.lame + glassy.lame
    shape = [f"cos(pi*x)*sin(pi*y) + x^2/{lame}", f"-sin(pi*x)*cos(pi*y) + y^2/{lame}"]
    return Manufactured([f"exp(-2*t)*({component})" for component in shape], material)


def main(full, output):
    meshes = [Mesh.box([1, 1], [2**level] * 2) for level in range(1, 7 if full else 6)]
    tables = {
        (moduli, degree): convergence(solution(moduli), meshes, 1e-6, held=SIDES, degree=degree, **SETTINGS)
        for moduli in MODULI
        for degree in (1, 2)
    }
    mesh = meshes[-1]
    with Simulation(solution(MODULI[1]).problem(mesh, held=SIDES), step=1e-6, degree=1, **SETTINGS) as simulation:
        stress, displacement = simulation.run().sample("stress"), simulation.sample("displacement")

    with picture(output / "convergence.png", 2, 4) as (top, bottom):
        for (moduli, degree), table in tables.items():
            axes = top[MODULI.index(moduli)]
            for error, style in (("energy", "o-"), ("displacement", "s--")):
                rate = table[f"{error}_rate"].iloc[-1]
                axes.loglog(table["dofs"], table[error], style, label=f"{error}, k = {degree}: order {rate:.2f}")
            title = f"E = {moduli[0]}, {moduli[2]}; ν = {moduli[1]}, {moduli[3]}"
            axes.set(title=title, xlabel="degrees of freedom", ylabel="error [-]", ylim=(1e-14, 1e4))
            axes.legend(fontsize=8, loc="lower left")
        top[3].set_visible(False)
        corners = mesh.points[mesh.cells]
        for axes, (name, i, j) in zip(bottom, (("xx", 0, 0), ("xy (exactly zero)", 0, 1), ("yy", 1, 1)), strict=False):
            draw_field(axes, corners, stress[..., i, j], f"second material: stress {name}", "[-]", unit="-")
        draw_field(bottom[3], corners, magnitude(displacement), "displacement magnitude", "[-]", unit="-")
    return tables


if __name__ == "__main__":
    main(*options(__doc__))
