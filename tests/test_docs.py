"""The README, the examples and the package docstrings run as printed."""

import doctest
import importlib
import re
from pathlib import Path

import pytest

from leaderboards import evaluate

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("name", ["magswarm_env", "magswarm_env.physics", "baselines"])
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
