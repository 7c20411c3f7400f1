"""Runs that release 0.1.0 began go on as that release would have continued them, whatever the defaults are now.

Each stored folder holds a run to t = 0.2, and in `continued.csv` the history of that release's unbroken run to t = 0.6.
These files are what users have on their disks: never write them again.
"""

import json
import re
import shutil

import pandas as pd
import pytest

from helpers import ROOT, history, viscodg

STORED = ROOT / "tests/checkpoints/format-1"
#: The method, the scheme and the split that each run began with. No case names its scheme.
BEGAN_WITH = {
    "interior_penalty": ("interior_penalty", "newmark", False),
    "hybrid": ("hybrid", "sdirk2", False),
    "auto": ("interior_penalty", "newmark", False),
    "auto-quasi-static": ("hybrid", "sdirk2", False),
    "second-order": ("hybrid", "sdirk2", False),  # on the straight-sided cells between the mesh's corners
    "split": ("interior_penalty", "newmark", True),
    "split-by-default": ("interior_penalty", "newmark", True),
}


def kind(column):
    """The components of one vector or tensor share a scale."""
    return re.sub("_[xyz]{1,2}$", "", column)


@pytest.mark.parametrize("ends", [[0.6], [0.4, 0.6]], ids=["one leg", "two legs"])
@pytest.mark.parametrize("name", BEGAN_WITH)
def test_a_stored_run_goes_on_as_it_began(name, ends, tmp_path):
    """The second leg starts from a checkpoint of today's code, which must carry the old choices on."""
    folder = shutil.copytree(STORED / name, tmp_path / name, ignore=shutil.ignore_patterns("continued.csv"))
    case, continued = folder / "case.toml", pd.read_csv(STORED / name / "continued.csv")
    text, scale = case.read_text(), continued.abs().max().groupby(kind).transform("max")
    for end in ends:
        earlier_rows = (folder / "history.csv").read_bytes()
        case.write_text(text.replace("end = 0.2", f"end = {end}"))
        assert viscodg("run", case, "--output", folder, "--restart") == 0
        assert (folder / "history.csv").read_bytes().startswith(earlier_rows)

        found, expected = history(folder), continued[continued["time"] <= end]
        assert list(found.columns) == list(expected.columns)
        assert list(found["time"]) == list(expected["time"])
        close = ((found - expected).abs() <= 1e-9 * scale).all()
        assert list(close.index[~close]) == []

        record = json.loads((folder / "run.json").read_text())
        resolved = record["case"]
        assert (record["status"], record["time"]) == ("finished", end)
        assert (record["method"], resolved["time"]["scheme"], resolved["model"]["split"]) == BEGAN_WITH[name]


@pytest.mark.parametrize("name", ["inertia", "quasi-static"])
def test_a_stored_run_of_the_default_scheme_goes_on(name, tmp_path):
    """Format 2. A later release may choose other steps, so the rows need only agree to the tolerance."""
    folder = shutil.copytree(STORED.with_name("format-2") / name, tmp_path / name)
    case = folder / "case.toml"
    case.write_text(case.read_text().replace("end = 0.2", "end = 0.6"))
    assert viscodg("run", case, "--output", folder, "--restart") == viscodg("run", case) == 0
    found = history(folder).drop(columns=["error.time", "energy.removed"], errors="ignore")
    expected = history(folder / "case-results")[found.columns]
    assert ((found - expected).abs() <= 1e-3 * expected.abs().max().groupby(kind).transform("max") + 1e-12).all(
        axis=None
    )
