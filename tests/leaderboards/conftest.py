import sys
from pathlib import Path

import pytest

from leaderboards.cli import main


@pytest.fixture
def magswarm(capfd, tmp_path, monkeypatch):
    """Run a command in an empty folder, for its status and both outputs. `brief.toml` is a three-second Docking."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("brief.toml").write_text('format = "magswarm-task"\nversion = 1\nbase = "Docking"\ntask.horizon = 3\n')
    return lambda line, *more: (main([*line.split(), *more]), *capfd.readouterr())
