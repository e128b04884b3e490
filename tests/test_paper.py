"""The script that tests the paper's claims gives what docs/paper.md says."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from magswarm_env import get_task

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/paper.md").read_text("utf-8")


@pytest.fixture(scope="module")
def script():
    return SimpleNamespace(**runpy.run_path(str(ROOT / "examples/reproduce_paper.py")))


@pytest.mark.slow
def test_the_row_of_proximity_at_equal_gains_is_on_the_page(script):
    assert f"| {' | '.join(script.claim_row(script.TIGHTER, 'equal'))} |" in PAGE


def test_the_script_prints_and_draws(script, tmp_path, monkeypatch, capsys):
    small = {"COILS": ("iron",), "DRAWN": 6, "TRIALS": 1, "EPISODES": {"Triangle-v0": 6}}
    for name, value in small.items():
        monkeypatch.setitem(script.main.__globals__, name, value)
    script.main(tmp_path, ["Triangle"])
    assert capsys.readouterr().out.count("**held**") == 4
    assert (tmp_path / "paper-Triangle.png").stat().st_size > 10_000


def test_a_search_improves_on_a_poor_start(script, monkeypatch):
    monkeypatch.setitem(script.main.__globals__, "TRIALS", 6)
    setup = script.Setup(get_task("TrackNear"), "inversion", "dipole")
    assert script.search(setup, script.Gains(rate=0.04, observer=0.05), free=2).rate > 0.05


def test_a_verdict_needs_a_difference_that_is_large_and_sure(script):
    values = np.random.default_rng(0).uniform(1, 2, 59)
    assert [script.lower(values, values * factor) for factor in (0.9, 0.98, 1.1)] == ["held", "tie", "reversed"]
    assert script.lower(values[:4], values[:4] / 2) == "tie"
