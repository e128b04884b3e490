"""A user's text as the site shows it."""

import re

from leaderboards.results.wording import printable

# The folders of an absolute path, on any system. All but the first may have spaces in their names.
_FOLDERS = re.compile(r"""(?<![^\s'"(\[=])(?:[A-Za-z]:|\\)?[/\\]+[\w.@+~-]+[/\\]+(?:[\w.@+~-][\w.@+~ -]*[/\\]+)*""")


def public(text: str) -> str:
    """`printable`, and with no more of an absolute path than its last part, since a site may be published."""
    return _FOLDERS.sub("…/", printable(text))
