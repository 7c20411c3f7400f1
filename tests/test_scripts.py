"""Which Python `scripts/run` takes. Its installer and pip are stand-ins, so nothing is built or installed."""

import shutil
import subprocess
import sys
import venv

import pytest

from helpers import ROOT

PACKAGE = {"firedrake/__init__.py": ""}
METADATA = "Metadata-Version: 2.1\nName: firedrake\nVersion: 1\n"
RECORDS = {"firedrake-1.dist-info/METADATA": METADATA, "firedrake-1.dist-info/WHEEL": "Wheel-Version: 1.0\n"}
LOOKALIKES = {
    "folder": {"firedrake/notes.txt": ""},
    "file": {"firedrake.py": ""},
    "package": PACKAGE,
    "checkout": {**PACKAGE, "pyproject.toml": "", "firedrake.egg-info/PKG-INFO": METADATA},
}
SITE = f"python/lib/python3.{sys.version_info.minor}/site-packages"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.fixture
def run(tmp_path):
    """Runs a command from the folder `work`, with an empty Python on the path, and returns all that is printed."""
    scripts = shutil.copytree(ROOT / "scripts", tmp_path / "clone/scripts")
    (scripts / "install").write_text("#!/bin/sh\necho 'the build was called'\n")
    venv.create(tmp_path / "python", symlinks=True)
    write(tmp_path / SITE, {"pip.py": "print('pip was called')"})
    (tmp_path / "work").mkdir()

    def run(*command, **variables):
        environment = {"PATH": f"{tmp_path}/python/bin:/usr/bin:/bin", "VISCODG_ENV": tmp_path / "built", **variables}
        return subprocess.check_output(
            [scripts / "run", *command], cwd=tmp_path / "work", env=environment, stderr=subprocess.STDOUT, text=True
        )

    return run


@pytest.mark.parametrize("kind", LOOKALIKES)
@pytest.mark.parametrize("place", ["work", "on-the-path", SITE])
def test_a_namesake_is_not_taken_for_firedrake(kind, place, run, tmp_path):
    write(tmp_path / place, LOOKALIKES[kind])
    assert run("true", PYTHONPATH=tmp_path / "on-the-path") == "the build was called\n"


@pytest.mark.parametrize(("place", "files"), [("work", PACKAGE | RECORDS), (SITE, RECORDS)])
def test_an_installation_that_python_cannot_use_does_not_count(place, files, run, tmp_path):
    write(tmp_path / place, files)
    assert run("true") == "the build was called\n"


@pytest.mark.parametrize(("records", "package"), [(SITE, SITE), (SITE, "source"), ("on-the-path", "on-the-path")])
def test_an_installed_firedrake_is_used(records, package, run, tmp_path):
    write(tmp_path / SITE, {"editable.pth": str(tmp_path / "source")})
    write(tmp_path / records, RECORDS)
    write(tmp_path / package, PACKAGE)
    write(tmp_path / "work", {"pip.py": "print('a namesake of pip was called')", **LOOKALIKES["checkout"]})
    first, second = run("true", PYTHONPATH=tmp_path / "on-the-path").splitlines()
    assert first.endswith("to the active Firedrake")
    assert second == "pip was called"


def test_the_command_imports_nothing_from_the_working_directory(run, tmp_path):
    write(tmp_path / SITE, PACKAGE | RECORDS)
    write(tmp_path / "clone", {"viscodg/__main__.py": "import firedrake; print(firedrake.__file__)"})
    write(tmp_path / "work", LOOKALIKES["file"])
    assert run("viscodg").splitlines()[-1] == str(tmp_path / SITE / "firedrake/__init__.py")
