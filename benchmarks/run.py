"""Time viscodg beside its peers and print the ratios. Run it on an idle machine.

Each measurement is a new process, timed after its imports. Kernels are compiled beforehand, except in `compilation`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
METHODS = ("interior_penalty", "hybrid")


def output_of(*command, **environment):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, env={**os.environ, **environment})
    if result.returncode:
        sys.exit(f"{command} failed:\n{result.stdout}{result.stderr}")
    return json.loads(next(line for line in result.stdout.splitlines() if line.startswith("{")))


def job(name, ranks=1, environment=None, **arguments):
    launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
    return output_of(*launcher, sys.executable, HERE / "jobs.py", name, json.dumps(arguments), **environment or {})


def warm(name, **arguments):
    job(name, **{**arguments, "cubes": 2, "steps": 2})
    return job(name, **arguments)


def describe(label, result):
    estimate = f" (estimated {result['estimate']:.2f})" if "estimate" in result else ""
    print(f"  {label}: {result['seconds']:.1f} s, {result['memory']:.2f} GB{estimate}")


def verdict(what, value, least=None, most=None):
    met = value >= least if most is None else value <= most
    target = f">= {least}" if most is None else f"<= {most}"
    print(f"  {what}: {value:.3g}  (target {target}: {'met' if met else 'MISSED'})")


def two_field(_):
    """Example 3 on 12 x 6 x 6 cubes, against the two-field scheme"""
    ours, theirs = warm("slab", cubes=6), warm("two_field_slab", cubes=6)
    describe("viscodg", ours)
    describe("two fields", theirs)
    print(f"  last elastic stress: {ours['stress']:.8f} and {theirs['stress']:.8f}")
    verdict("speed-up", theirs["seconds"] / ours["seconds"], least=6)
    verdict("share of the memory", ours["memory"] / theirs["memory"], most=0.4)


def full_size(_):
    """Example 3 at full size, 167 steps of the trapezoidal rule"""
    results = [warm("slab", cubes=12, method=method) for method in METHODS]
    for method, result, most in zip(METHODS, results, (8, 3.5), strict=True):
        describe(f"{method}, {result['unknowns']:,} unknowns, {result['step']:.2f} s a step", result)
        verdict("GB", result["memory"], most=most)
    verdict("speed-up of the hybrid method", results[0]["seconds"] / results[1]["seconds"], least=2)


def step(_):
    """A step with loads, a probe and the history, over its bare solves"""
    for method in METHODS:
        for size in ({"cubes": 7}, {"cubes": 40, "dimension": 2, "degree": 2}):
            for branches, most in ((1, 1.25), (30, 2)):
                result = warm("slab", method=method, steps=30, branches=branches, loads=True, **size)
                label = f"{method}, {size.get('dimension', 3)}D, {result['unknowns']:,} unknowns, {branches} branches"
                verdict(f"{label}, {1e3 * result['step']:.0f} ms", result["step"] / result["solves"], most=most)


def error_in_time(_):
    """Example 3 on 12 x 6 x 6 cubes: what it costs to estimate the error, and to take the default scheme"""
    for method in METHODS:
        plain = warm("slab", cubes=6, method=method)
        describe(f"{method}, newmark with no estimate", plain)
        for scheme in ("newmark", "auto"):
            describe(f"{method}, {scheme}", job("slab", cubes=6, method=method, scheme=scheme, watched=True))


def compilation(_):
    """A first 3D run with empty caches, less the same run again"""
    seconds = {}
    for label, name, arguments in [(m, "slab", {"method": m}) for m in METHODS] + [
        ("two fields", "two_field_slab", {})
    ]:
        with tempfile.TemporaryDirectory() as folder:
            caches = {
                key: f"{folder}/{key}"
                for key in ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
            }
            cold, again = (job(name, environment=caches, cubes=1, steps=2, **arguments)["seconds"] for _ in range(2))
        seconds[label] = cold - again
        print(f"  {label}: {seconds[label]:.1f} s")
    for method in METHODS:
        verdict(f"share for {method}", seconds[method] / seconds["two fields"], most=0.5)


def scaling(_):
    """Ten times the cells in 2D, and ten times the steps"""
    for method in METHODS:
        plane = {"method": method, "dimension": 2, "degree": 2}
        small, large = warm("slab", cubes=30, steps=50, **plane), job("slab", cubes=95, steps=50, **plane)
        longer = job("slab", cubes=30, steps=500, **plane)
        for label, result in (("3,600 cells", small), ("36,100 cells", large), ("3,600 cells, 500 steps", longer)):
            describe(f"{method}, {label}", result)
        verdict("time for the cells", large["seconds"] / small["seconds"], most=15)
        verdict("time for the steps", longer["seconds"] / small["seconds"], most=15)
        verdict("memory for the steps", longer["memory"] / small["memory"], most=1.02)


def accuracy(arguments):
    """Time to a stress error, against Taylor-Hood in NGSolve"""
    if subprocess.run([arguments.peer_python, "-c", "import ngsolve, scipy"], capture_output=True).returncode:
        print("  skipped: install benchmarks/requirements.txt, and name that Python with --peer-python")
        return
    for problem in ("cube", "layers"):
        found = {
            "NGSolve": output_of(arguments.peer_python, HERE / "taylor_hood.py", problem, OPENBLAS_NUM_THREADS="1")
        }
        found |= {method: output_of(sys.executable, HERE / "accuracy.py", problem, method) for method in METHODS}
        for target, (peer, *_) in found["NGSolve"].items():
            for name, best in found.items():
                text = "{:.3f} s (degree {}, {} cells a side, {} steps, error {:.1e})"
                print(
                    f"  {problem}, {target}, {name}:", text.format(*best[target]) if target in best else "not reached"
                )
            for method in filter(lambda name: target in found[name], METHODS):
                verdict(f"  {method} over NGSolve", found[method][target][0] / peer, most=3)


def packages(_):
    """Factorisations and orderings, on Example 3 with 12 x 6 x 6 cubes and 20 steps"""
    choices = {
        "CHOLMOD (the default)": {},
        "CHOLMOD, AMD alone": {"pc_factor_mat_ordering_type": "amd", "mat_cholmod_nmethods": 1},
        "CHOLMOD, its own dissection": {"mat_cholmod_nmethods": 4},
        "MUMPS": {"pc_factor_mat_solver_type": "mumps"},
        "MUMPS, LU": {"pc_type": "lu"},
    }
    for method in METHODS:
        for label, options in choices.items():
            result = job("slab", cubes=6, steps=20, method=method, options=options)
            describe(f"{method}, {label}, {1e3 * result['solves']:.0f} ms a solve", result)


def iterative(_):
    """Iterations to 1e-11 on a cube of degree 1 (None: not converged in 2,000)"""
    rows = [("hybrid", poisson, 1, (4, 8, 16)) for poisson in (0.3, 0.45)]
    rows += [("hybrid", poisson, 1, (4, 8)) for poisson in (0.49, 0.499, 0.4999)]
    rows += [("interior_penalty", poisson, 0.25, (4, 8, 16)) for poisson in (0.3, 0.45)]
    rows += [("interior_penalty", 0.3, courant, (4, 8)) for courant in (1, 4, 16)]
    rows += [("interior_penalty", 0.4999, 0.25, (4, 8))]
    for method, poisson, courant, meshes in rows:
        cases = [{"method": method, "poisson": poisson, "courant": courant, "cubes": cubes} for cubes in meshes]
        counts = [case["iterations"] for case in job("iterations", cases=cases)["cases"]]
        pace = f", Courant number {courant}" * (method != "hybrid")
        print(f"  {method}, Poisson {poisson}{pace}: {counts} on {meshes} cubes a side")


def large(_):
    """Over two million unknowns, hybrid and iterative, on one rank and on two"""
    results = [job("iterations", ranks, cases=[{"method": "hybrid", "poisson": 0.3, "cubes": 27}]) for ranks in (1, 2)]
    for ranks, result in enumerate(results, start=1):
        (case,) = result["cases"]
        label = f"{ranks} rank(s), {case['unknowns']:,} unknowns, {case['iterations']} iterations"
        label += f", energy {case['stored']:.9g}"
        describe(label, {**result, "estimate": case["estimate"]})
    print(f"  speed-up: {results[0]['seconds'] / results[1]['seconds']:.2f}")


if __name__ == "__main__":
    parts = (two_field, full_size, step, error_in_time, compilation, scaling, accuracy, packages, iterative, large)
    sections = {part.__name__.replace("_", "-"): part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"default: all of {', '.join(sections)}")
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has NGSolve")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - sections.keys():
        parser.error(f"there is no section {unknown.pop()}")
    sys.stdout.reconfigure(line_buffering=True)
    for name in arguments.sections or sections:
        print(f"{name}: {sections[name].__doc__}")
        sections[name](arguments)
