"""The README, the examples and the package docstrings run as printed."""

import doctest
import importlib
import re
import runpy
from pathlib import Path

import pytest

from leaderboards import evaluate

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "name", ["magswarm_env", "magswarm_env.physics", "baselines", "baselines.allocation", "baselines.coil_model"]
)
def test_package_docstrings(name):
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted > failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, names)
    assert all((page.parent / link).exists() for link in re.findall(r"\]\((?!http)([^)#]+)", text))


def test_the_example_policy_solves_track_near():
    assert evaluate("TrackNear", f"{ROOT / 'examples/own_policy.py'}:Spring").score <= 1


def test_the_paper_script_prints_what_its_page_says(tmp_path, capsys):
    script = runpy.run_path(str(ROOT / "examples/reproduce_paper.py"))
    for name in ("TrackFar", "Triangle"):  # the two slow ones
        del script["EXPERIMENTS"][name]
    script["main"](tmp_path)
    page, printed = (ROOT / "docs/paper.md").read_text("utf-8"), capsys.readouterr().out
    claims = [line for line in printed.splitlines() if line.startswith("Claim")]
    assert len(claims) == len(list(tmp_path.glob("*.png"))) == 2
    assert all(re.sub(r"p = .*\)", "", claim) in re.sub(r"p = .*\)", "", page) for claim in claims)
