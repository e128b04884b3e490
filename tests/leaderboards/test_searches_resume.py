"""`tune` and `falsify` go on after an interrupt, and print what they cannot save."""

import json
import shutil
import signal
from pathlib import Path

import pytest

from leaderboards.run.worker_cache import WorkerCache

SEARCHES = {
    "tune": "tune --task brief.toml --policy pid --budget 354 --episodes 59 --jobs 1 --json",
    "falsify": "falsify --task brief.toml --policy pid --episodes 40 --jobs 1 --json",
    "bench": "bench --task brief.toml --policy zero --batch 10 --jobs 1 --json",
}


def watch(monkeypatch, at_the_fourth=lambda: None):
    """The chunks of episodes that are run from now on."""
    chunks = []

    def do(cache, chunk, do=WorkerCache.do):
        if chunk.work == "episodes":
            chunks.append(chunk)
            if len(chunks) == 4:
                at_the_fourth()
        return do(cache, chunk)

    monkeypatch.setattr(WorkerCache, "do", do)
    return chunks


def found(out):
    summary = json.loads(out)
    return summary if isinstance(summary, list) else summary | {"case": None}


@pytest.mark.parametrize("search", ["tune", "falsify"])
def test_an_interrupted_search_goes_on_to_the_same_answer(magswarm, monkeypatch, search):
    with monkeypatch.context() as patch:
        whole = watch(patch)
        expected = found(magswarm(SEARCHES[search])[1])
    with monkeypatch.context() as patch:
        watch(patch, lambda: signal.raise_signal(signal.SIGINT))
        assert magswarm(SEARCHES[search])[0] == 130
    rest = watch(monkeypatch)
    assert found(magswarm(SEARCHES[search])[1]) == expected
    assert len(rest) == len(whole) - 3
    assert not Path("results/.unfinished").exists()


@pytest.mark.parametrize(("search", "status"), [("tune", 0), ("falsify", 2), ("bench", 2)])
def test_what_cannot_be_saved_is_printed(magswarm, monkeypatch, search, status):
    expected = found(magswarm(SEARCHES[search])[1])
    watch(monkeypatch, lambda: (shutil.rmtree("results"), Path("results").touch()))
    ended, out, err = magswarm(SEARCHES[search])
    assert ended == status
    assert found(out) == expected
    assert "cannot write in the folder" in err
