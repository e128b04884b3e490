"""The static pages. They load nothing from a network, and a user's text is escaped wherever it stands."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from leaderboards.metrics.kinds import free_kinds
from leaderboards.metrics.power import MEAN_POWER
from leaderboards.results import across_seeds, reach_wording, wording
from leaderboards.results.certificates import ASSUMPTIONS, certificates
from leaderboards.results.files import slug
from leaderboards.results.overall import is_open
from leaderboards.results.ranking import Standing, board_key, shared_seed_groups
from leaderboards.results.robustness import LADDERS, MEANINGS
from leaderboards.site import about, charts
from leaderboards.site.collection import Collection
from leaderboards.site.error_chart import error_chart
from leaderboards.site.ladders import ladder_picture
from leaderboards.site.matrix import matrices
from leaderboards.site.methods import methods
from leaderboards.site.player import Clips, player_data, policy_clips
from leaderboards.site.tables import table_files
from leaderboards.site.text import public
from magswarm_env import Task, __version__
from magswarm_env.base.checks import InputError
from magswarm_env.base.files import replace_file, writable_folder
from magswarm_env.tasks import LADDERS as FRONTIER
from magswarm_env.tasks.hardness import HARDNESS, QUESTIONS

_TEMPLATES = Path(__file__).with_name("templates")
_MARK = b'<meta name="generator" content="magswarm board">'
_MOST_PICTURE_BYTES = 20 * 2**20


def _page_name(board: Sequence[Standing]) -> str:
    first = board[0].result
    return f"{slug(first.task.name)}-{first.backend}-{hashlib.sha256(repr(board_key(first)).encode()).hexdigest()[:8]}"


def _method_page(policy: str) -> str:
    return f"method-{slug(public(policy))[-40:]}-{hashlib.sha256(policy.encode(errors='replace')).hexdigest()[:8]}"


def _plain_environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["text"] = public
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def _environment(files: dict[str, bytes], collection: Collection, manual: str | None) -> jinja2.Environment:
    """For templates whose pictures are added to `files`."""

    def picture(content: bytes | None, suffix: str = "svg") -> str | None:
        if content is None:
            return None
        files[name := f"pictures/{hashlib.sha256(content).hexdigest()[:16]}.{suffix}"] = content
        return name

    def overlay(report: Path) -> str | None:
        path = report.with_name("overlay.png")
        return (
            picture(path.read_bytes(), "png") if path.is_file() and path.stat().st_size < _MOST_PICTURE_BYTES else None
        )

    environment = _plain_environment()
    environment.filters |= {
        "provenance": wording.provenance,
        "published": collection.is_published,
    }
    environment.globals |= {
        "words": wording,
        "across_seeds": across_seeds,
        "reach_words": reach_wording,
        "charts": charts,
        "error_chart": error_chart,
        "picture": picture,
        "overlay": overlay,
        "page_name": _page_name,
        "player_data": player_data,
        "policy_clips": policy_clips,
        "is_open": is_open,
        "matrices": matrices,
        "method_page": _method_page,
        "about_task": about.about_task,
        "ABOUT_LADDERS": about.LADDERS,
        "manual": manual,
        "version": __version__,
        "shared_seed_groups": shared_seed_groups,
        "free_kinds": free_kinds,
        "certificates": certificates,
        "MEAN_POWER": MEAN_POWER,
        "ASSUMPTIONS": ASSUMPTIONS,
        "LADDERS": LADDERS,
        "FRONTIER": FRONTIER,
        "QUESTIONS": QUESTIONS,
        "HARDNESS": HARDNESS,
        "MEANINGS": MEANINGS,
        "collection": collection,
        "looks": charts.looks(collection.policies),
    }
    return environment


def write_player(path: Path, title: str, task: Task, reel: Clips) -> None:
    """One page that replays one episode, and needs no other file."""
    page = _plain_environment().get_template("episode.html").render(title=public(title), data=player_data(task, [reel]))
    replace_file(path, page.encode())


def ladders_svg(collection: Collection) -> bytes:
    rows = (row.result for board in collection.rungs.values() for row in board)
    own = [result.policy for result in rows if not collection.is_published(result)]
    picture = ladder_picture(collection.rungs, collection.frontiers, own)
    drawing = _plain_environment().get_template("ladders.svg")
    return drawing.render(picture=picture, reach_figure=reach_wording.reach_figure).encode()


def write_site(collection: Collection, out: Path, manual: str | None = None) -> Path:
    """Write the pages and the tables, and return the overview's path. Only an earlier site is written over.

    `manual` is the address of the built manual, whole or from the pages.
    """
    index = writable_folder(out) / "index.html"
    files: dict[str, bytes] = {}
    ours = index.is_file() and _MARK in index.read_bytes()
    environment = _environment(files, collection, manual and manual.rstrip("/"))
    entries = list(methods(collection))
    pages: dict[str, tuple[str, dict[str, Any]]] = {
        name: (name, {"methods": entries}) for name in ("index", "frontier", "scores", "methods", "robustness", "rigs")
    }
    pages |= {_page_name(board): ("task", {"board": board}) for board in collection.boards}
    pages |= {_method_page(method.policy): ("method", {"method": method}) for method in entries}
    files |= {f"tables/{name}": text.encode() for name, text in table_files(collection).items()}
    files["pictures/ladders.svg"] = ladders_svg(collection)
    for name, (template, given) in pages.items():
        files[f"{name}.html"] = environment.get_template(f"{template}.html").render(given).encode()
    for name in () if ours else files:
        if (out / name).exists():
            raise InputError(f"{out / name} exists, and magswarm board did not write it: choose another --out")
    for name in sorted(files, key=lambda name: name != "index.html"):  # it marks the folder as a site
        replace_file(out / name, files[name])
    return index
