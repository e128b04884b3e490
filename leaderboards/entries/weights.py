"""The files of weights that a policy may open through compiled code, which Python does not report.

So they are found by name. A file counts if a text in the policy's code is the end of its path. If the code names none
but imports a library that opens such files, all of that library's files in the policy's folders count.
"""

import ast
import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from magswarm_env.base.checks import InputError
from magswarm_env.base.user_code import is_library, source_text

# The endings of the files that each library opens itself.
_OPENED_NATIVELY = {
    "safetensors": (".safetensors",),
    "onnxruntime": (".onnx", ".ort"),
    "h5py": (".h5", ".hdf5"),
    "keras": (".h5", ".keras"),
    "tensorflow": (".h5", ".keras", ".pb", ".tflite"),
    "torch": (".pt", ".pth", ".pt2", ".ts"),
}
_ENDINGS = tuple({ending for endings in _OPENED_NATIVELY.values() for ending in endings})
# What a text has before the part that is surely in the path: a template's blank, a wildcard, or a relative start.
_UP_TO_A_BLANK = re.compile(r".*(\}|\*|%[\d.]*[sd]|\.\./|^\./)", re.DOTALL)
_MOST_SEARCHED = 100_000  # files


def _texts(code: Sequence[Path]) -> set[str]:
    """Those in the code that end as a file of weights does."""
    found = set()
    for path in code:
        try:
            nodes = ast.walk(ast.parse(source_text(path)))
        except (SyntaxError, ValueError, OSError):  # running it will say so, if it is needed
            continue
        found |= {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}
    return {text for text in found if text.lower().endswith(_ENDINGS)}


def _files_under(folders: Sequence[Path]) -> Iterator[Path]:
    """But for those of libraries and in hidden folders. The disk's root holds the system's files too."""
    searched = 0
    for top in (folder for folder in folders if folder != folder.parent):
        for folder, inner, names in os.walk(top):
            inner[:] = [each for each in inner if not (each.startswith(".") or is_library(str(Path(folder, each))))]
            if (searched := searched + len(names)) > _MOST_SEARCHED:
                raise InputError(
                    f"over {_MOST_SEARCHED:,} files lie under {top}, too many to search for the policy's weights: "
                    "run it from a folder of its own"
                )
            yield from (Path(folder, name) for name in names if name.lower().endswith(_ENDINGS))


def named_weights(code: Sequence[Path], imports: Collection[str], folders: Sequence[Path]) -> set[Path]:
    """For a policy with these files of `code`, which import these top-level names and look in these `folders`."""
    texts = _texts(code)
    tails = {_UP_TO_A_BLANK.sub("", text) for text in texts}
    if not tails:
        # torch opens its usual files through Python, and a folder of training runs is full of them.
        tails = {ending for name in imports if name != "torch" for ending in _OPENED_NATIVELY.get(name, ())}
    if not tails:
        return set()
    found = {path for path in _files_under(folders) if path.as_posix().endswith(tuple(tails))}
    found |= {Path(os.path.normpath(folder / text)) for folder in folders for text in texts}
    return {path for path in found if os.path.isfile(path) and not is_library(str(path))}  # noqa: PTH113 (never raises)
