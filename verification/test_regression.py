"""Every study against its stored table and its theoretical orders, through the command."""

from pathlib import Path

import pytest

from helpers import verify
from viscodg.verify.studies import STUDIES


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("method", ["interior_penalty", "hybrid"])
def test_study(method, study, tmp_path):
    assert verify(study, "--method", method, "--check", Path(__file__).parent, "--output", tmp_path) == 0


def test_published_cases(tmp_path):
    assert verify("published", "--output", tmp_path) == 0
