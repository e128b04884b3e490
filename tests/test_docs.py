"""The README, the examples and the package docstrings run as printed."""

import doctest
import importlib
import operator
import re
import runpy
from pathlib import Path

import pytest

import magswarm_env
from leaderboards import evaluate
from magswarm_env.tasks import save_task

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


@pytest.mark.parametrize(
    ("name", "arguments", "improves"),
    [("swarm_agents", [], operator.gt), ("train_agent", ["60000"], operator.lt), ("sim_to_rig", [], operator.lt)],
)
def test_the_examples_run_and_show_what_they_claim(name, arguments, improves, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [name, *arguments])
    runpy.run_path(str(ROOT / f"examples/{name}.py"), run_name="__main__")
    before, after = map(float, re.findall(r"([\d.]+) (?:mm|of)\b", capsys.readouterr().out))
    assert improves(before, after)


def test_the_task_file_in_the_docs(tmp_path):
    (text,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/custom-tasks.md").read_text("utf-8"), re.DOTALL)
    (path := tmp_path / "mine.toml").write_text(text)
    task = magswarm_env.get_task(path)
    assert (task.mass[1], [each.key for each in task.randomised]) == (1.2, ["bodies.1.mass", "bodies.1.coil.radius"])
    assert magswarm_env.get_task(save_task(task, tmp_path / "again.toml")) == task
    row = evaluate(path, "noda-mmh").summary()
    assert (row["task"], row["score"] <= 1) == (f"MagSwarm/TrackNear.{task.fingerprint[:8]}-v0", True)
    path.write_text(text.replace("max = 1.4", "most = 1.4"))
    with pytest.raises(ValueError, match=r"mine.toml: task.bodies.1.mass: a range is two numbers"):
        magswarm_env.get_task(path)
