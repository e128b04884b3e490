import platform
import re

import numba
import pytest

from magswarm_env.kernels.jit import _OPTIONS
from magswarm_env.kernels.vectors import norm, vector
from magswarm_env.physics.loops import sum_loops

# Roots, divisions and products of doubles: those on vector registers, and those on one number.
ARM = (
    r"\bf(sqrt|div|mul|mla|mls)(?:\.2d\b|\s+v\d+\.2d|\s+z\d+\.d)",
    r"\bfn?(sqrt|div|mul|madd|msub)\s+d\d+",
)
X86 = tuple(rf"\b(?:vfn?|v)?(sqrt|div|mul|madd|msub)\d*{kind}d\b" for kind in "ps")
PATTERNS = {"x86_64": X86, "amd64": X86, "aarch64": ARM, "arm64": ARM}.get(platform.machine().lower())


def instructions(function, argument):
    """Compiled afresh, since cached code keeps no assembly."""
    (assembly,) = numba.njit((argument,), **_OPTIONS)(function).inspect_asm().values()
    return [re.findall(pattern, assembly) for pattern in PATTERNS]


@pytest.mark.skipif(PATTERNS is None, reason="its instructions are not known")
def test_the_couplings_nodes_compile_to_vector_instructions():
    packed, scalar = instructions(lambda work: sum_loops(work, 1e-5), numba.float64[:, :, ::1])
    assert {"sqrt", "div", "mul"} <= set(packed)
    assert not {"sqrt", "div"} & set(scalar)
    assert len(packed) > 10 * len(scalar)
    packed, scalar = instructions(lambda x: norm(vector(x)), numba.float64[::1])  # the patterns tell the two apart
    assert "sqrt" in set(scalar) - set(packed)
