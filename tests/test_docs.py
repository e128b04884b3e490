"""The README, the examples and the package docstrings run as printed."""

import doctest
import importlib
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import nbclient
import nbformat
import pytest
import typer

import baselines
import magswarm_env
from leaderboards import cli, evaluate, load_result
from leaderboards.publish import FEWER
from leaderboards.results import reach_wording
from leaderboards.results.files import PUBLISHED
from leaderboards.results.overall import shipped_boards
from leaderboards.results.ranking import boards
from leaderboards.results.reach import frontiers
from leaderboards.results.wording import score_figure
from leaderboards.site.collection import collect
from leaderboards.site.pages import ladders_svg
from magswarm_env.tasks import SUITES, save_task
from magswarm_env.tasks.hardness import HARDNESS, QUESTIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
INCOMPLETE = ("planner", "adaptive", "distributed", "best")  # as docs/leaderboards.md says
# Each with what its reader should come to see.
TUTORIALS = {
    ROOT / "docs/tutorials/controller.md": r"mine.py:Observer is better",
    ROOT / "docs/tutorials/agent.md": r"first/agent\S* +[0-4]\.\d",
    ROOT / "docs/tutorials/rig.md": r"noda-mmh +0\.\d",
}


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
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL) if page not in TUTORIALS else ():
        exec(code, names)
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", text):
        target = page.parent / (link or page.name)
        assert target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/*/*.py"))
    assert all(f"def {name}(" in tests for name in re.findall(r"`(test_\w+)`", text))
    assert all((ROOT / path).exists() for path in re.findall(r"`([a-z_]+/[\w/]+\.py)`", text))


def commands(text):
    blocks = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    lines = re.findall(r"^magswarm (.*)", blocks, re.M) + re.findall(r"`magswarm ([^`]* --[^`]*)`", text)
    return [shlex.split(line, comments=True) for line in lines if "ALGORITHM" not in line]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_have_the_flags_that_the_pages_give_them(page):
    for words in commands(page.read_text("utf-8")):
        command = typer.main.get_command(cli._app(words))
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= known


def table(page, heading):
    """The rows of the table that opens with `heading`, each a dict of plain text."""
    lines = re.search(rf"^\| {re.escape(heading)}.*\n(\|.*\n)+", (ROOT / page).read_text("utf-8"), re.M)[0].splitlines()
    names, _, *rows = ([cell.strip(" `*") for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(names, row, strict=True)) for row in rows]


def published(board):
    return {(r.task.name, r.policy): r for r in map(load_result, PUBLISHED.glob(f"{board}/*/*.json"))}


@pytest.mark.parametrize(
    ("page", "board", "suite", "more"),
    [("docs/baselines.md", "simulation", "classic", ()), ("docs/challenge.md", "challenge", "challenge", ["oracle"])],
)
def test_the_pages_give_the_published_scores(page, board, suite, more):
    results = published(board)
    wanted = {(t.name, name) for t in SUITES[suite] for name in (*baselines.supported(t), *more)}
    assert {key for key in wanted if key[1] not in INCOMPLETE} <= set(results) <= wanted
    rows = {row.pop("policy"): row for row in table(page, "policy |")}
    found = {(f"{task}-v0", name): cell.split()[0] for name in rows for task, cell in rows[name].items() if cell}
    assert found == {key: score_figure(result.score) for key, result in results.items()}


def test_the_picture_of_the_ladders_is_that_of_the_published_results():
    drawn = ladders_svg(collect([PUBLISHED / "frontier"], published=False))
    assert (ROOT / "docs/images/ladders.svg").read_bytes() == drawn
    picture = ElementTree.fromstring(drawn)
    ends = [float(box.get("x", 0)) + float(box.get("width")) for box in picture.findall("{*}rect")]
    assert max(ends) <= float(picture.get("viewBox").split()[2])  # no rung is cut off


def test_the_pages_give_the_published_reach_and_who_solves_each_rung():
    rungs = shipped_boards(boards(list(published("frontier").values())), "frontier")
    (frontier,) = frontiers(rungs, lambda result: True)
    rows = [
        dict(zip(reach_wording.headings(frontier), reach_wording.row(each), strict=True)) for each in frontier.reaches
    ]
    assert table("docs/frontier.md", "rank |") == rows
    assert table("README.md", "rank | policy | reach") == [row for row in rows if float(row["reach"]) >= 1]
    page = (ROOT / "docs/frontier.md").read_text("utf-8")
    assert all(question in page for question in QUESTIONS.values())
    for task in SUITES["frontier"]:
        known = reach_wording.solvers(rungs.get(task.id, []))
        assert re.search(rf"\| {task.name[:-3]} \|.* {re.escape(f'{HARDNESS[task.id]} | {known}')} \|", page)


def test_the_classic_rows_have_the_stated_episodes_and_predicted_bounds():
    for key, result in published("simulation").items():
        assert len(result.episodes) == FEWER.get(key, 1000)
        assert result.seeds[0] == 0
        if key[0] in ("TrackFar-v0", "TrackNear-v0") and result.predicted:
            worst = result.summary()["worst_position_error"]
            assert worst < result.predicted.position.bound < 3 * worst


@pytest.mark.parametrize("path", sorted(ROOT.glob("benchmarks/[a-z]*.py")), ids=lambda path: path.stem)
def test_every_benchmark_still_imports_and_is_run(path):
    if hasattr(importlib.import_module(f"benchmarks.{path.stem}"), "run"):
        assert f'"{path.stem}"' in path.with_name("__main__.py").read_text("utf-8")


def test_the_example_policy_solves_track_near():
    assert evaluate("TrackNear", f"{ROOT / 'examples/own_policy.py'}:Spring").score <= 1


def test_the_example_agents_bring_a_swarm_to_its_lattice(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["swarm_agents"])
    runpy.run_path(str(ROOT / "examples/swarm_agents.py"), run_name="__main__")
    before, after = map(float, re.findall(r"([\d.]+) mm\b", capsys.readouterr().out))
    assert after < before / 10


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=[pytest.mark.slow] * (p.stem != "rig")) for p in TUTORIALS],
    ids=lambda page: page.stem,
)
def test_a_tutorial_runs_from_top_to_bottom(page, tmp_path, monkeypatch, capfd):
    """Its Python goes into `mine.py` too. `board` has its own tests, and is slow with all the published results."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    names = {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(code, names)
            with Path("mine.py").open("a", encoding="utf-8") as file:
                file.write(code)
        for _, *words in map(shlex.split, code.splitlines() if language == "sh" else ()):
            assert cli.main(words + ["--no-published"] * (words == ["board"])) == 0
    assert re.search(TUTORIALS[page], capfd.readouterr().out)


def test_the_notebook_climbs_a_ladder_and_draws_it(tmp_path):
    notebook = nbformat.read(ROOT / "examples/first_climb.ipynb", as_version=4)
    notebook.cells = [cell for cell in notebook.cells if "install" not in cell.metadata.get("tags", ())]
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    *_, picture = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    reaches = dict(re.findall(r"(\w+)\.py:controller\D+(\d\.\d+)", picture.data["image/svg+xml"]))
    assert 0.8 < float(reaches["plain"]) < 1
    assert float(reaches["wary"]) > 2.5


@pytest.mark.slow
def test_the_clone_of_a_baseline_steers_nearly_as_well(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    printed = subprocess.check_output([sys.executable, ROOT / "examples/clone_baseline.py", "20"], text=True)
    teacher, clone = map(float, re.findall(r"scores (\S+)", printed))
    assert clone < 3 * teacher < 3


def test_the_task_file_in_the_docs(tmp_path):
    text, unlucky = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/custom-tasks.md").read_text("utf-8"), re.DOTALL)
    (path := tmp_path / "mine.toml").write_text(unlucky)
    assert len(magswarm_env.get_task(path).extensions) == 3
    assert magswarm_env.get_task(path).bodies[0].wheels is None
    path.write_text(text)
    task = magswarm_env.get_task(path)
    assert task.mass[1] == 1.2
    assert [each.key for each in task.randomised] == ["bodies.1.mass", "bodies.1.coil.radius"]
    assert magswarm_env.get_task(save_task(task, tmp_path / "again.toml")) == task
    row = evaluate(path, "noda-mmh").summary()
    assert row["task"] == f"MagSwarm/TrackNear.{task.fingerprint[:8]}-v0"
    assert row["score"] <= 1
    path.write_text(text.replace("max = 1.4", "most = 1.4"))
    with pytest.raises(ValueError, match=r"mine.toml: task.bodies.1.mass: a range is two numbers"):
        magswarm_env.get_task(path)
