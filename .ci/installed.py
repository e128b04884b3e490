"""What `.ci/wheel` runs in the installation. The simulations share one process, which has no cache to compile into."""

import contextlib
import importlib.util
import io
import json
import os
import subprocess
import sys
from importlib import resources
from pathlib import Path

import baselines
from leaderboards.cli import main
from leaderboards.results.files import PUBLISHED
from magswarm_env import TASKS


def rows(line):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(f"{line} --json".split()) == 0, line
    found = json.loads(out.getvalue())
    assert not any(row["failures"] for row in found), found
    return found


def magswarm(line):
    return subprocess.run(
        [Path(sys.executable).with_name("magswarm"), *line.split()], check=True, stdout=subprocess.PIPE
    )


assert importlib.util.find_spec("torch") is None
assert not any(os.access(place, os.W_OK) for place in (Path(baselines.__file__).parent, Path.home()))
for package in ("magswarm_env", "baselines", "hardware_env", "leaderboards"):
    assert (resources.files(package) / "py.typed").is_file()

Path("TrackNear.toml").write_text('format = "magswarm-task"\nversion = 1\nbase = "TrackNear"\ntask.horizon = 2\n')
for name in baselines.POLICIES:  # their weights and libraries are there; running them all would compile for minutes
    baselines.make(name, next(task for task in TASKS if name in baselines.supported(task)))
assert len(rows("bench --task TrackNear.toml --policy noda-mmh --policy ppo")) == 2
assert rows("bench --task TrackNear.toml --policy noda-mmh --backend virtual-rig --episodes 1")[0]["errors"] == "true"

Path("mine.py").write_text("import baselines\ndef policy(task):\n    return baselines.make('zero', task)\n")
rows("bench --task TrackNear.toml --policy mine:policy --timeout 0")
stored = next(Path("results").glob("*/mine_policy-*"))
verified = magswarm(f"verify {stored} --task TrackNear.toml --policy mine:policy --replay 0 --fresh 0")
assert b"1 of 1 passed" in verified.stdout
printed = magswarm(f"board results {PUBLISHED / 'simulation/Swarm-v0/zero.json'}").stdout.decode()
page = Path(printed.split("Pages: ")[1].strip())
assert all(word in page.read_text("utf-8") for word in ("Swarm-v0", "TrackNear.", "noda-mmh"))
