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

ran = set()
for name in ("TrackNear", "TriangleNormalized"):
    Path(f"{name}.toml").write_text(f'format = "magswarm-task"\nversion = 1\nbase = "{name}"\ntask.horizon = 2\n')
    policies = " ".join(f"--policy {each}" for each in baselines.supported(name) if each not in ran)
    ran |= {row["policy"] for row in rows(f"bench --task {name}.toml {policies}")}
assert ran == set(baselines.POLICIES)
assert rows("bench --task TrackNear.toml --policy noda-mmh --backend virtual-rig --episodes 1")[0]["errors"] == "true"

Path("mine.py").write_text("import baselines\ndef policy(task):\n    return baselines.make('zero', task)\n")
rows("bench --task TrackNear.toml --policy mine:policy --timeout 0")
stored = next(Path("results").glob("*/mine_policy-*"))
verified = magswarm(f"verify {stored} --task TrackNear.toml --policy mine:policy --replay 0 --fresh 0")
assert b"1 of 1 passed" in verified.stdout
page = Path(magswarm("board").stdout.decode().split("Pages: ")[1].strip())
assert all(word in page.read_text("utf-8") for word in ("Swarm-v0", "TrackNear.", "optimal-allocation"))
