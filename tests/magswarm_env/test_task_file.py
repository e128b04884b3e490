import tomllib
from pathlib import Path

import pytest

from magswarm_env import get_task
from magswarm_env.tasks.file import load_task, save_task

HEAD = 'format = "magswarm-task"\nversion = 1\nbase = "TrackNear"\n'
SAMPLE = (
    HEAD
    + """
# 20 °C in the lab
[task]
horizon = 90

[task.bodies.1]
mass = 1.3
coil.thickness = 0.002

[task.sensors]
range_bias = [0.012]
"""
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_changes_only_what_it_names(tmp_path, encoding, newline):
    (path := tmp_path / "rig.TOML").write_text(SAMPLE, encoding, newline=newline)
    task, base = get_task(path, delay=1), get_task("TrackNear")
    assert task.horizon == 90
    assert task.bodies[1].mass == 1.3
    assert task.bodies[1].coil.thickness == 0.002
    assert task.sensors.range_bias == (0.012,)
    assert task.delay == 1
    assert task.bodies[0] == base.bodies[0]
    assert task.bodies[1].start == (0.28, 0, 0)
    assert task.scenario == base.scenario


def test_a_file_copied_from_a_page_reads_like_one_typed(tmp_path):
    copied = SAMPLE.replace("horizon", 'summary = "my rig"\nhorizon').replace(" ", "\xa0")
    (path := tmp_path / "rig.toml").write_text(f"```toml\n{copied}```\n", "utf-8")
    task = get_task(path)
    assert task.summary == "my\xa0rig"
    assert task.horizon == 90
    assert task.bodies[1].mass == 1.3


@pytest.mark.parametrize(
    "changes", [{}, {"summary": 'a "b"\n[c] é'}, {"id": "Mine-v0"}, {"track": None}, {"carriers": (9.0, 18.0, 27.0)}]
)
def test_what_is_saved_comes_back(tmp_path, task_id, changes):
    task = get_task(task_id).replace(**{k: v for k, v in changes.items() if k == "id" or task_id.endswith("Near-v0")})
    assert load_task(save_task(task, tmp_path / "task.toml", {"notes": ["x"]})) == task
    with pytest.raises(ValueError, match="exists"):
        save_task(task, tmp_path / "task.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a task file"),
        ("horizon 90", "not TOML.*line 1"),
        (HEAD.replace("= 1", "= 2"), "format version 2"),
        (HEAD.replace("Near", "Neer"), "did you mean 'TrackNear-v0'"),
        (HEAD.replace("TrackNear", "task.toml"), "base must be a shipped task"),
        (HEAD + "horizon = 90", "unknown key 'horizon'"),
        (HEAD + "task.bodies.1.mas = 1", r"task.bodies.1: 'mas': did you mean 'mass'"),
        (HEAD + "task.bodies.2.mass = 1", r"task.bodies: '2'.*choose from 0, 1"),
        (HEAD + "task.bodies.1.mass = -1", "task.bodies.1.mass: Input should be greater than 0, got -1"),
        (HEAD + "task.bodies.1.mass = true", "task.bodies.1.mass: expected a value like 1.15"),
        (HEAD + "task.hold = nan", "task.hold: Input should be a finite number"),
        (HEAD + "task.hold = 0.01", "task: the range sensor must read"),
        (HEAD + "task.summary = 'caf\xe9'", "task.summary holds text in an unknown encoding"),
        pytest.param("#" * 5_000_000, "larger than the 4 MiB", id="huge"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(tmp_path, text, message):
    (path := tmp_path / "task.toml").write_text(text, "cp1252")
    with pytest.raises(ValueError, match=f"task.toml: .*{message}"):
        load_task(path)


def test_the_stored_sample_opens_whole():
    path = Path(__file__).parents[1] / "formats/task-v1.toml"
    task, stored = load_task(path), tomllib.loads(path.read_text("utf-8"))

    def compare(written, read):
        if isinstance(written, dict):
            return all(compare(value, read[key]) for key, value in written.items())
        if isinstance(written, list):
            return all(compare(*pair) for pair in zip(written, read, strict=True))
        return written == read

    assert "base" not in stored
    assert compare(stored["task"], task.model_dump(mode="json"))
    assert task.fingerprint == "338092bddc96d724"
