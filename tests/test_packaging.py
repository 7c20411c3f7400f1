"""The installed package, and the script that runs a checkout."""

import shutil
import subprocess

from helpers import ENVIRONMENT, ROOT, python


def test_installed_package_runs_from_any_directory(tmp_path):
    source, target = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "viscodg", source / "viscodg")
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    built = python(
        "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index", "--target", target, source
    )
    assert built.returncode == 0, built.stderr
    environment = {**ENVIRONMENT, "PYTHONPATH": str(target)}
    result = python("-m", "viscodg.verify", "paper-space", "--degree", 1, "--levels", 1, cwd=tmp_path, env=environment)
    assert "2.18e-01" in result.stdout
    assert python(target / "bin/viscodg", "--version", cwd=tmp_path, env=environment).stdout.startswith("viscodg 0.")


def test_each_clone_runs_its_own_code_in_the_callers_directory(tmp_path):
    for name in ("scripts", "viscodg"):
        shutil.copytree(ROOT / name, tmp_path / "clone" / name)
    code = "import os, viscodg; print(os.getcwd(), viscodg.__file__)"
    printed = subprocess.check_output(
        [tmp_path / "clone/scripts/run", "python", "-c", code], cwd=tmp_path, env=ENVIRONMENT, text=True
    )
    assert printed.split() == [str(tmp_path), str(tmp_path / "clone/viscodg/__init__.py")]
