"""Networks that come as files of other frameworks: ONNX, and all that torch saves."""

import importlib
import warnings
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from leaderboards.entries.cleanrl import cleanrl_policy
from leaderboards.entries.sources import Source, external_weights
from magswarm_env.base.checks import Array, InputError
from magswarm_env.base.user_code import describe, readable


def require_extra(path: str, module: str, extra: str) -> Any:
    """That `module`, which the file needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{readable(path)} needs {module}: in the repository, run pip install '.[{extra}]'") from None


def require_trust(path: str, trusted: bool) -> None:
    if not trusted:
        raise InputError(
            f"{readable(path)} is a pickle, and opening it can run any code: if you trust it, add --trust-pickle"
        )


class Exported:
    """A network whose input has a `shape`, in which a free size is None. `run` takes such an input. See `Policy`."""

    def __init__(self, run: Callable[[Array], Array], shape: Sequence[int | None]) -> None:
        if len(shape) not in (1, 2):
            raise InputError(f"its input has the shape {tuple(shape)}, and not that of an observation or a batch")
        self._run = run
        self._shape = tuple(shape)

    def predict(
        self, observation: Array, state: None = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        *batch, entries = observation.shape
        if self._shape[-1] not in (None, entries):
            raise InputError(
                f"the network takes {self._shape[-1]} entries, and is shown {entries}: name its wrappers with --actions"
            )
        rows = observation.reshape(-1, entries)
        size = (self._shape[0] or len(rows)) if len(self._shape) == 2 else 1
        blocks = np.pad(rows, [(0, -len(rows) % size), (0, 0)]).reshape(-1, size, entries)
        actions = np.vstack([self._run(block if len(self._shape) == 2 else block[0]) for block in blocks])
        return actions[: len(rows)].reshape(*batch, -1), None


def _onnx(path: str) -> Exported:
    """From the bytes of its own files, so that it reads none that its hash leaves out."""
    runtime = require_extra(path, "onnxruntime", "onnx")
    options = runtime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 4  # its errors are raised as well
    if (beside := external_weights(path)).is_file():
        data = np.fromfile(beside, np.uint8)
        options.add_external_initializers_from_files_in_memory([beside.name], [data], [len(data)])
    # Nothing lies under a file, so weights in any other place are not found.
    options.add_session_config_entry("session.model_external_initializers_file_folder_path", path)
    session = runtime.InferenceSession(Path(path).read_bytes(), options, providers=["CPUExecutionProvider"])
    inputs = session.get_inputs()
    outputs = [each.name for each in session.get_outputs()]
    chosen = outputs if len(outputs) == 1 else [name for name in outputs if name.lower() in ("action", "actions")]
    if len(inputs) != 1 or len(chosen) != 1:
        raise InputError(
            f'it must have one input, and one output or one called "action"; it has {[each.name for each in inputs]} '
            f"and {outputs}"
        )
    (given,) = inputs
    kind = {"tensor(double)": np.float64, "tensor(float16)": np.float16}.get(given.type, np.float32)
    shape = [size if isinstance(size, int) else None for size in given.shape]
    return Exported(lambda seen: session.run(chosen, {given.name: seen.astype(kind)})[0], shape)


def _program(torch: Any, path: str) -> Exported:
    """What `torch.export.save` wrote."""
    with Path(path).open("rb") as file:
        program = torch.export.load(file)
    names = program.graph_signature.user_inputs
    examples = [node.meta["val"] for node in program.graph.nodes if node.name in names]
    if len(examples) != 1 or len(program.graph_signature.user_outputs) != 1:
        raise InputError("the program must take the observation alone, and return the action alone")
    (example,) = examples
    module = program.module()
    shape = [size if isinstance(size, int) else None for size in example.shape]
    return Exported(lambda seen: module(torch.tensor(seen, dtype=example.dtype)).detach().numpy(), shape)


def _torch(source: Source) -> Any:
    path = source.text
    require_trust(path, source.trust_pickle)
    torch = require_extra(path, "torch", "learn")
    names = zipfile.ZipFile(path).namelist() if zipfile.is_zipfile(path) else []
    if any(name.endswith("/archive_format") for name in names) or path.lower().endswith(".pt2"):
        return _program(torch, path)
    if any(name.endswith("/constants.pkl") for name in names):
        return torch.jit.load(path, map_location="cpu")
    saved = torch.load(path, map_location="cpu", weights_only=False)
    return saved if isinstance(saved, torch.nn.Module) else cleanrl_policy(saved, source.training)


def load_exported(source: Source) -> Any:
    """The policy of a source whose form is "onnx" or "torch"."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of what torch will drop one day
            return _onnx(source.text) if source.form == "onnx" else _torch(source)
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else describe(error)
        raise InputError(f"cannot load {source.name}: {cause}") from error
