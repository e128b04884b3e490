"""A plug-in adds kinds, a baseline and a metric from one file, and reaches every worker.

What is registered stays for the life of a process, so each command here runs in its own.
"""

import dataclasses
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import baselines
import leaderboards
from leaderboards import load_result
from leaderboards.metrics import ENERGY
from leaderboards.results.ranking import boards
from magswarm_env import load_plugin, register_kind
from magswarm_env.tasks import Disturbance, get_task

EXAMPLES = Path(__file__).parents[2] / "examples"
MAIN = "import sys, leaderboards.cli; sys.exit(leaderboards.cli.main())"
BENCH = "bench --task plugin.toml --policy gentle --policy pid --json"
UNSENDABLE = """
import dataclasses, sys, leaderboards.cli, leaderboards.metrics
leaderboards.register_metric(dataclasses.replace(leaderboards.metrics.ENERGY, name="joules"))
sys.exit(leaderboards.cli.main())
"""


def command(folder, line, program=MAIN, **env):
    arguments = [sys.executable, "-P", "-c", program, *line.split()]
    return subprocess.run(arguments, cwd=folder, capture_output=True, text=True, env=os.environ | env)


def rows_of(done):
    assert done.returncode == 0, done.stderr
    return {row["policy"]: row for row in json.loads(done.stdout)}


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    """The example on a short horizon, with two jobs."""
    folder = tmp_path_factory.mktemp("plugin")
    shutil.copy(EXAMPLES / "plugin.py", folder)
    (folder / "plugin.toml").write_text((EXAMPLES / "plugin.toml").read_text() + "horizon = 3.0\n")
    return folder, rows_of(command(folder, f"{BENCH} --plugin plugin.py --jobs 2"))


def test_workers_give_what_one_process_gives_from_an_installed_plugin(scored, tmp_path):
    folder, rows = scored
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[magswarm.plugins]\nlab = plugin\n")
    shutil.copy(folder / "plugin.py", tmp_path)
    search = os.pathsep.join([str(tmp_path), *sys.path])
    alone = rows_of(command(folder, f"{BENCH} --timeout 0 --out {tmp_path}", PYTHONPATH=search))
    assert alone == rows
    assert rows["gentle"]["peak_power"] > rows["gentle"]["mean_power"] > 0


def test_a_result_names_what_it_takes_from_a_plugin(scored):
    _, rows = scored
    kinds = ["target breathing", "disturbance draught", "start shove", "sensor dropouts"]
    assert rows["pid"]["plugins"][0]["gives"] == [*kinds, "metric peak_power"]
    assert rows["gentle"]["plugins"][0]["gives"] == [*kinds, "baseline gentle", "metric peak_power"]


def test_a_result_opens_whole_without_its_plugin_and_does_not_run(scored, magswarm):
    folder, rows = scored
    (path,) = folder.glob("results/*/gentle-*.json")
    result = load_result(path)
    assert result.figures["peak_power"] == rows["gentle"]["peak_power"]
    assert result.identity.baseline is None
    assert path.parent.name.endswith(result.task.fingerprint[:8])
    assert result.save("again").read_bytes() == path.read_bytes()
    with pytest.raises(ValueError, match="the target 'breathing', which is a plug-in's"):
        get_task(result.task)
    status, printed, _ = magswarm(f"verify {path}")
    assert status == 0
    assert "the metric peak_power, whose plug-in is not loaded" in printed
    assert "--plugin" in "".join(magswarm(f"verify {path} --policy pid")[1:])
    assert magswarm(f"board {path} --no-published")[0] == 0


def test_it_replays_with_its_plugin(scored):
    folder, _ = scored
    (path,) = folder.glob("results/*/gentle-*.json")
    done = command(folder, f"verify {path} --policy gentle --plugin plugin --fresh 0 --timeout 0")
    assert re.search(r"^ +reproduced", done.stdout, re.M), done.stdout + done.stderr


def test_another_version_of_a_tasks_plugin_is_another_board(scored):
    first, second = map(load_result, scored[0].glob("results/*/*.json"))
    edited = second.model_copy(update={"plugins": (second.plugins[0].replace(digest="0" * 16),)})
    assert len(boards([first, second])) == 1
    assert len(boards([first, edited])) == 2


def test_what_no_worker_can_repeat_is_refused(tmp_path):
    done = command(tmp_path, "bench --task TrackNear --policy zero --jobs 2", UNSENDABLE)
    assert done.returncode == 2
    assert re.search("the metric joules .* --jobs", done.stderr)


@pytest.mark.parametrize(
    ("name", "source", "message"),
    [
        ("broken.py", "\n1 / 0", r"cannot load the plug-in broken: ZeroDivisionError.*broken.py, line 2"),
        ("json.py", "", "has the name of another module"),
        ("large.py", "#" * 2**21, "larger than"),
    ],
    ids=["raises", "shadows", "large"],
)
def test_a_bad_file_is_named(tmp_path, name, source, message):
    (tmp_path / name).write_text(source)
    with pytest.raises(ValueError, match=message):
        load_plugin(tmp_path / name)


@pytest.mark.parametrize("name", ["absent.py", "absent", "absent.inner"])
def test_a_missing_plugin_is_named(magswarm, name):
    status, _, complaint = magswarm(f"list --plugin {name}")
    assert status == 2
    assert name in complaint


def test_our_own_names_cannot_be_taken(scored):
    class Slope(Disturbance):
        def act(self, hold, hidden, conditions):
            return conditions

    with pytest.raises(ValueError, match="magswarm has a disturbance slope already"):
        register_kind(Slope)
    for name in ("pid", "oracle"):
        with pytest.raises(ValueError, match=f"magswarm has a baseline {name} already"):
            baselines.register(baselines.Baseline(name=name, summary="", build=print))
    for name in {*scored[1]["pid"], "seed", "errors", "rough_rig", "worst_draws"} - {"peak_power"}:
        with pytest.raises(ValueError, match=f"magswarm has a metric {name} already"):
            leaderboards.register_metric(dataclasses.replace(ENERGY, name=name))


def test_a_kind_that_lacks_its_method_or_its_base_is_refused():
    with pytest.raises(ValueError, match="lacks the method act"):
        register_kind(type("Idle", (Disturbance,), {"__module__": __name__}))
    with pytest.raises(ValueError, match="takes a subclass of"):
        register_kind(dict)
