"""`magswarm board`."""

import sys
from pathlib import Path
from typing import Annotated

from rich.console import Console
from typer import Argument, Option

from leaderboards.commands.table import frontier_board, overall_board
from leaderboards.results.wording import printable
from leaderboards.site.collection import collect
from magswarm_env.base.checks import InputError

_USUAL = Path("results"), Path("gap")


def board_command(
    results: Annotated[
        list[Path] | None, Argument(metavar="[RESULT]...", help="Files or folders. Default: results and gap.")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="For the pages and the tables.")] = Path("board"),
    published: Annotated[
        bool | None, Option(help="Add the published results. Default: unless a RESULT is named.", show_default=False)
    ] = None,
    manual: Annotated[
        str | None, Option(metavar="ADDRESS", help="Of the built manual, for the pages to link to.")
    ] = None,
) -> None:
    places = results or [place for place in _USUAL if place.is_dir()]
    collection = collect(places, not results if published is None else published)
    reasons = [printable(reason) for reason in collection.left_out]
    from leaderboards.site.pages import write_site

    if not (collection.boards or collection.robustness or collection.gaps):
        if collection.refused:  # so that no earlier site goes on showing them
            write_site(collection, out, manual)
        empty = f"there is no result to show in {', '.join(map(str, results or _USUAL))}: run magswarm bench"
        raise InputError("; ".join(reasons) or empty)
    for reason in reasons:
        print(f"left out: {reason}", file=sys.stderr)
    for reason, paths in collection.superseded.items():
        more = f" and {len(paths) - 1} more, which the overview lists" * (len(paths) > 1)
        print(printable(f"left out, since {reason}: {paths[0]}{more}"), file=sys.stderr)
    index = write_site(collection, out, manual)
    for overall in collection.overalls:
        if overall.suite == collection.overalls[0].suite or overall.is_shortened:
            Console().print(overall_board(overall))
    for frontier in collection.frontiers:
        Console().print(frontier_board(frontier))
    print(f"Tables: {out / 'tables'}\nPages: {index.resolve()}")
