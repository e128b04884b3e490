"""What an unfinished run has done so far, kept in a hidden folder beside its results."""

import contextlib
import hashlib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from leaderboards.results.case import Case
from leaderboards.results.files import library_versions, write_record
from leaderboards.results.learning import Learning
from leaderboards.results.result import Result
from leaderboards.results.robustness import Robustness
from leaderboards.run.build import code_digest
from leaderboards.run.chunks import Answer, Chunk
from leaderboards.run.request import Request
from magswarm_env.base.checks import InputError
from magswarm_env.base.files import replace_file


def _key(chunk: Chunk) -> str | None:
    """It has what the policy does, its files, its data and the plug-ins. None for work that each start does again."""
    if chunk.work not in ("episodes", "analysis") or chunk.check.stopped:
        return None
    unneeded: Any = {"chunk": {"source": {"timeout"}, "check": {"step_time"}}, "plugins": {"__all__": {"path"}}}
    return Request.of(chunk).model_dump_json(exclude=unneeded)


class Journal:
    """For a run that saves its records under `out`; with None, nothing is kept.

    An entry is found by a hash of all that went into it, our code and libraries included, so no other run takes it.

    Attributes:
        resumed: How many answers came from an earlier start.
        failure: Why a chunk or a record could not be written, if one could not. The run goes on all the same.
        unsaved: Whether that was so of a record.
    """

    def __init__(self, out: Path | None) -> None:
        self._out = out
        self._is_new = out is not None and not out.exists()
        self._used = set[Path]()
        self.resumed = 0
        self.failure: str | None = None
        self.unsaved = False
        self._version = "" if out is None else f"{code_digest()} {library_versions()}"

    def _entry(self, key: str | None) -> Path | None:
        if self._out is None or key is None:
            return None
        path = self._out / ".unfinished" / hashlib.sha256(f"{self._version} {key}".encode()).hexdigest()[:32]
        self._used.add(path)
        return path

    def find(self, chunk: Chunk) -> Answer | None:
        """A damaged entry counts as none."""
        if self._out and (path := self._entry(_key(chunk))):
            with contextlib.suppress(OSError, ValidationError):
                answer = Answer.model_validate_json(path.read_bytes())
                self.resumed += 1
                return answer
        return None

    def keep(self, chunk: Chunk, answer: Answer) -> Answer:
        """Unless the policy was stopped or the link was lost, which need not happen again."""
        if self._out and not (answer.is_last or answer.stopped) and (path := self._entry(_key(chunk))):
            try:
                replace_file(path, answer.model_dump_json().encode())
            except (InputError, OSError) as error:
                self.failure = str(error)
        return answer

    def save(self, record: Result | Robustness | Case | Learning) -> Path | None:
        """Write a new file, unless an earlier start of this run has. Its name is noted first, so that holds after any
        kill."""
        same = record.model_dump_json(exclude={"created", "step_time"})
        if self._out is None or (note := self._entry(same)) is None:
            return None
        try:
            if not note.exists():
                replace_file(note, record._new_name().as_posix().encode())
            path = self._out / note.read_text("utf-8")
            return path if path.exists() else write_record(path, record)
        except (InputError, OSError) as error:
            self.failure = str(error)
            self.unsaved = True
            return None

    def finish(self) -> None:
        """The run is whole, so the next is a new one."""
        for path in self._used:
            with contextlib.suppress(OSError):
                path.unlink()
        if self._out:
            with contextlib.suppress(OSError):  # another run's entries stay
                (self._out / ".unfinished").rmdir()
                if self._is_new:  # unless it holds records
                    self._out.rmdir()
