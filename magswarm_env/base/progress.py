"""Progress bars for the commands."""

import contextlib
import sys
from collections.abc import Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


@contextlib.contextmanager
def progress_bars() -> Iterator[Progress]:
    """Bars on standard error. What a policy prints goes there too, so that standard output stays the command's."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with contextlib.redirect_stdout(sys.stderr), Progress(*columns, console=Console(stderr=True)) as bars:
        yield bars
