import contextlib
import json
import re
import signal
import subprocess
import sys
import time
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

from leaderboards import evaluate, load_result
from leaderboards.entries.sources import Source
from leaderboards.results.files import library_versions
from leaderboards.run.build import code_digest
from leaderboards.run.journal import Journal
from leaderboards.run.pools import InProcess
from leaderboards.run.runner import run_jobs
from magswarm_env import MagSwarmEnv

BIN = Path(sys.executable).parent
POLICY = """
import os, pathlib, signal, time
import numpy as np

class Damper:
    def __init__(self):
        from gains import GAIN
        self.gain = GAIN * float(os.environ.get("STRENGTH", 1))

    def predict(self, observation, state=None, **_):
        if state is None and len(np.atleast_2d(observation)) > 3 and (folder := os.environ.get("GATE")):
            pathlib.Path(folder, f"{os.getppid()}-{time.time_ns()}").touch()
            while len(os.listdir(folder)) > 2 and not os.path.exists(folder + ".open"):
                time.sleep(0.02)
        return np.tanh(self.gain * observation[..., [0, 1, 2, 3, 1, 0, 3, 2]]), True

class Stubborn(Damper):
    def predict(self, observation, state=None, **_):
        if state is None and np.any(observation[..., 2] > 0.55):
            self.fail()
        return super().predict(observation, state)

    def fail(self):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])  # as compiled code is deaf to signals
        time.sleep(600)

class Crashing(Stubborn):
    def fail(self):
        os._exit(7)
"""
GAINS = "import pathlib\nGAIN = float(pathlib.Path(__file__).with_name('gain.txt').read_text())"
BENCH = "bench --task brief.toml --policy own/policy.py:Damper --episodes 60 --json"


@pytest.fixture(autouse=True)
def policy_files(magswarm):
    Path("own").mkdir()
    Path("own/policy.py").write_text(POLICY)
    Path("own/gains.py").write_text(GAINS)
    Path("own/gain.txt").write_text("0.3")
    Path("own/unused.py").write_text("")


def figures(result):
    return result.model_dump(include={"episodes", "held_out", "score", "contraction", "predicted", "curves"})


def saved(folder="results"):
    return [figures(load_result(path)) for path in sorted(Path(folder).glob("*/*.json"))]


def unbroken(policy="own/policy.py:Damper"):
    return figures(evaluate("brief.toml", policy, 60))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@contextlib.contextmanager
def started(line, **options):
    command, *rest = line.split()
    with subprocess.Popen([BIN / command, *rest], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_policys_files_are_those_that_it_imports():
    def files(name):
        return [path.name for path in Source.named(name).files()]

    assert files("own/policy.py:Damper") == ["gains.py", "policy.py"]
    assert files("own.policy:Damper")[1] == "policy.py"
    assert files("json:loads") == []
    assert files("zero") == []


def test_nothing_depends_on_the_batches_or_the_workers(magswarm):
    assert magswarm(f"{BENCH} --policy noda-mmh --jobs 2 --batch 7")[0] == 0
    assert saved() == [unbroken("noda-mmh"), unbroken()]
    assert [path.name.startswith("Docking") for path in Path("results").iterdir()] == [True]


def test_a_run_that_is_cut_off_at_any_write_resumes_to_the_same_files(magswarm, monkeypatch):
    line, replace = f"{BENCH} --policy zero --batch 30 --timeout 0", Path.replace
    assert magswarm(line)[0] == 0
    expected, earlier = saved(), {path: path.read_bytes() for path in Path("results").glob("*/*")}

    def one_write(part, path):
        if writes:
            raise KeyboardInterrupt
        writes.append(path)
        return replace(part, path)

    for _ in range(2 * (6 + 2)):  # each row has six chunks, a note and a result
        writes = []
        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", one_write)
            status, _, err = magswarm(line)
        if status == 0:
            break
    assert status == 0
    assert "Resumed" in err
    assert all(path.read_bytes() == content for path, content in earlier.items())
    assert saved() == [expected[0]] * 2 + [expected[1]] * 2


def test_a_killed_run_resumes_unless_the_policy_has_changed(magswarm, monkeypatch, tmp_path):
    (gate := tmp_path / "gate").mkdir()
    with monkeypatch.context() as patch:
        patch.setenv("GATE", str(gate))
        with started(f"magswarm {BENCH} --batch 10", stderr=subprocess.DEVNULL):
            wait_for(lambda: len(list(gate.iterdir())) == 3)
    first, second = Path("results/.unfinished").iterdir()
    second.write_bytes(first.read_bytes()[:100])
    with monkeypatch.context() as patch:
        patch.setenv("STRENGTH", "2")
        assert "Resumed" not in magswarm(f"{BENCH} --batch 10 --timeout 0")[2]
    assert "of which 1 chunks" in magswarm(f"{BENCH} --batch 10 --timeout 0")[2]
    assert saved().count(unbroken()) == 1


@pytest.mark.parametrize("changed", [None, "code", "libraries"])
def test_no_chunk_is_resumed_under_other_code_or_libraries(magswarm, monkeypatch, changed):
    """What is resumed is told from a power that only the first start could have measured."""
    line = "bench --task brief.toml --policy random --json"
    with monkeypatch.context() as patch:
        patch.setattr("leaderboards.metrics.power._MeanPower.values", lambda meter: np.full(59, 1234.0))
        patch.setattr(Journal, "save", lambda *_: signal.raise_signal(signal.SIGINT))
        assert magswarm(line)[0] == 130
    if changed == "code":
        read = Path.read_bytes
        monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * (path.name == "power.py"))
    if changed == "libraries":
        version = metadata.version
        monkeypatch.setattr(metadata, "version", lambda name: version(name) + ".1" * (name == "numba"))
    monkeypatch.setattr("leaderboards.run.journal.code_digest", code_digest.__wrapped__)
    monkeypatch.setattr("leaderboards.run.journal.library_versions", library_versions.__wrapped__)
    assert (json.loads(magswarm(line)[1])[0]["mean_power"] == 1234) == (changed is None)


@pytest.mark.parametrize(("name", "cause"), [("Stubborn", "took more than 0.5 s"), ("Crashing", "with status 7")])
def test_a_policy_that_cannot_be_interrupted_is_stopped_and_other_rows_finish(magswarm, name, cause):
    first = next(seed for seed in range(59) if MagSwarmEnv("brief.toml").reset(seed=seed)[0][2] > 0.55)
    line = f"bench --task brief.toml --policy own/policy.py:{name} --policy zero --timeout 0.5 --batch 1 --json"
    status, out, _ = magswarm(line)
    assert status == 0
    assert [row["failures"] for row in json.loads(out)] == [0, 59 - first]
    assert cause in saved()[0]["episodes"][first]["cause"]


@contextlib.contextmanager
def cluster(folder, monkeypatch, size):
    """The scheduler's address, and the workers by their process ids. All is bound to this machine's loopback."""
    pytest.importorskip("distributed")
    folder.mkdir()  # the workers do not have the policy's files
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setenv("DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL", "1h")
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(started(f"dask scheduler {local} --port 0", cwd=folder, stderr=subprocess.PIPE))
        address = next(found[1] for line in scheduler.stderr if (found := re.search(r"Scheduler at: +(\S+)", line)))
        join = f"dask worker {address} {local} --nthreads 1 --no-nanny"
        workers = [stack.enter_context(started(join, cwd=folder, stderr=subprocess.DEVNULL)) for _ in range(size)]
        yield address, {worker.pid: worker for worker in workers}


@pytest.mark.slow
def test_a_plugin_reaches_the_workers_of_a_cluster(monkeypatch, tmp_path):
    examples = Path(__file__).parents[2] / "examples"
    bench = f"magswarm bench --plugin {examples}/plugin.py --task {examples}/plugin.toml --policy gentle --json"

    def rows(more):
        with started(f"{bench} {more}", cwd=tmp_path, stdout=subprocess.PIPE) as run:
            return json.loads(run.communicate(timeout=120)[0])

    with cluster(tmp_path / "elsewhere", monkeypatch, 1) as (address, _):
        assert rows(f"--cluster {address}") == rows("--timeout 0")


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_result(magswarm, monkeypatch, tmp_path):
    (gate := tmp_path / "gate").mkdir()
    expected = unbroken()
    monkeypatch.setenv("GATE", str(gate))
    with contextlib.ExitStack() as stack:
        address, workers = stack.enter_context(cluster(tmp_path / "elsewhere", monkeypatch, 2))
        line = f"magswarm {BENCH} --batch 6 --cluster {address}"
        bench = stack.enter_context(started(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE))
        wait_for(lambda: len(list(gate.iterdir())) == 4 or bench.poll() is not None)  # each now waits inside a chunk
        workers[int(max(gate.iterdir(), key=lambda path: path.stat().st_mtime_ns).name.split("-")[0])].kill()
        gate.with_suffix(".open").touch()
        complaints = bench.communicate(timeout=120)[1]
    assert bench.returncode == 0, complaints
    assert "Traceback" not in complaints, complaints
    assert len(list(gate.iterdir())) == 10 + 10 + 1  # the scored chunks, the unscored ones, and the one that was lost
    assert saved() == [expected]


def test_a_job_goes_on_after_it_asks_for_nothing():
    def job():
        return (yield []), (yield [])

    assert list(run_jobs([job()], InProcess())) == [(0, ([], []))]
