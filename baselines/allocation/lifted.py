"""Least power as a semidefinite program, for any number of bodies.

A problem here is `forms` (rows, m, m) and `command` (rows,): find waves, the rows of V (waves, m), with
`⟨forms[r], VᵀV⟩ = command[r]` and least |V|². The m unknowns are all bodies' amplitudes, scaled to unit power, and
two waves make a carrier. With X for VᵀV this is `min trace X` over `X ⪰ 0`.
"""

import functools
import threading
import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from baselines.allocation.pair import Pairs, unit_power
from magswarm_env.base.checks import Array, InputError

if TYPE_CHECKING:
    import cvxpy as cp

SOLVED = ("optimal", "optimal_inaccurate")  # either way the answer is checked
_RESTARTS = 12
_SOLVING = threading.Lock()  # the cached programs hold their parameters


class AllocationError(InputError):
    """No amplitudes were found for a command. The message says why."""


def orthonormal(forms: Array, command: Array, strict: bool = True) -> tuple[Array, Array]:
    """The same problem in orthonormal rows, which the solver needs, without rows that repeat or vanish.

    The rows must already be in like units. If `strict`, a command with a part that no row can give is refused.
    """
    left, sizes, right = np.linalg.svd(forms.reshape(len(forms), forms.shape[1] ** 2), full_matrices=False)
    rank = np.count_nonzero(sizes > 1e-9 * sizes.max(initial=0.0))
    along = command @ left[:, :rank]
    if strict and (lost := np.linalg.norm(command - along @ left[:, :rank].T)) > 1e-7 * np.linalg.norm(command):
        raise AllocationError(
            f"no currents give this wrench: in this pose the coils drive only {rank} of the {len(forms)} commanded "
            f"directions, and {lost / np.linalg.norm(command):.0%} of the command lies outside them; "
            "leave those components free"
        )
    return right[:rank].reshape(rank, *forms.shape[1:]), along / sizes[:rank]


def solve(program: "cp.Problem") -> str:
    """Solve a cvxpy program with Clarabel, and return its status. The caller checks the answer."""
    import cvxpy as cp

    try:
        with warnings.catch_warnings(action="ignore"):
            program.solve(solver=cp.CLARABEL, warm_start=False)
    except cp.SolverError as error:
        raise AllocationError(f"the solver failed: {error}") from error
    return str(program.status)


class _Program(NamedTuple):
    """`problem` is the least trace of `lifted` such that `met`: its products with `forms` are `command`."""

    problem: "cp.Problem"
    forms: "cp.Parameter"
    command: "cp.Parameter"
    lifted: "cp.Variable"
    met: "cp.Constraint"


@functools.lru_cache(maxsize=32)
def _program(rows: int, size: int) -> _Program:
    import cvxpy as cp

    forms = cp.Parameter((rows, size * size))
    command = cp.Parameter(rows)
    lifted = cp.Variable((size, size), PSD=True)
    met = forms @ cp.vec(lifted, order="C") == command
    return _Program(cp.Problem(cp.Minimize(cp.trace(lifted)), [met]), forms, command, lifted, met)


def relax(forms: Array, command: Array) -> tuple[Array, Array]:
    """The optimal X, and the multipliers of the rows."""
    with _SOLVING:
        program = _program(*forms.shape[:2])
        program.forms.value = forms.reshape(len(forms), -1)
        program.command.value = command
        if (status := solve(program.problem)) not in SOLVED:
            raise AllocationError(f"the solver ended with status {status!r}")
        return program.lifted.value, -program.met.dual_value


def dual_bound(forms: Array, command: Array, multipliers: Array) -> float:
    """A floor under the least power. Any multipliers give one, once scaled so that `Σ λ_r forms[r] ⪯ I`."""
    largest = np.linalg.eigvalsh(np.tensordot(multipliers, forms, 1))[-1]
    return max(float(multipliers @ command / largest), 0.0) if largest > 0 else 0.0


def _jacobian(forms: Array, waves: Array) -> Array:
    return 2 * (waves @ forms).reshape(len(forms), -1)


def _missing(forms: Array, command: Array, waves: Array) -> Array:
    return _jacobian(forms, waves) @ waves.ravel() / 2 - command


def multipliers_at(forms: Array, waves: Array) -> Array:
    """Those that come nearest to making `waves` stationary. They are the optimal ones if the waves are."""
    return np.linalg.lstsq(_jacobian(forms, waves).T, 2 * waves.ravel(), rcond=1e-6)[0]


def _meet(forms: Array, command: Array, waves: Array) -> Array | None:
    """Waves near these that give the command, by Levenberg–Marquardt steps, or None."""
    for _ in range(100):
        missing = _missing(forms, command, waves)
        jacobian = _jacobian(forms, waves)
        if (error := np.linalg.norm(missing)) < 1e-10:
            return waves
        step = np.linalg.solve(jacobian @ jacobian.T + 0.1 * error * np.eye(len(forms)), missing)
        waves = waves - (step @ jacobian).reshape(waves.shape)
    return None


def _descend(forms: Array, command: Array, waves: Array) -> Array:
    """A local minimum of the power, from waves that give the command."""
    from scipy.optimize import minimize

    constraint = {
        "type": "eq",
        "fun": lambda x: _missing(forms, command, x.reshape(waves.shape)),
        "jac": lambda x: _jacobian(forms, x.reshape(waves.shape)),
    }
    options = {"maxiter": 300, "ftol": 1e-12}
    found = minimize(
        lambda x: (x @ x, 2 * x), waves.ravel(), jac=True, method="SLSQP", constraints=constraint, options=options
    )
    better = _meet(forms, command, found.x.reshape(waves.shape))
    return better if better is not None and np.sum(better**2) < np.sum(waves**2) else waves


def least_power(forms: Array, command: Array, carriers: int, strict: bool = True) -> tuple[Array, float]:
    """Waves (2 · carriers, m), and the dual bound on their power.

    They are the optimum if its rank fits the carriers. If not, they are the best local solution from its leading
    waves and from seeded mixtures of all of them.
    """
    forms, command = orthonormal(forms, command, strict)
    count = 2 * carriers
    size = float(np.linalg.norm(command))
    if size == 0:
        return np.zeros((count, forms.shape[1])), 0.0
    command = command / size
    lifted, multipliers = relax(forms, command)
    floor = dual_bound(forms, command, multipliers)
    values, vectors = np.linalg.eigh(lifted)
    values = np.where(values > 1e-7 * values[-1], values, 0.0)
    every = np.pad((vectors * np.sqrt(values)).T[::-1], ((0, max(count - len(values), 0)), (0, 0)))
    rng = np.random.default_rng(0)
    found = []
    for attempt in range(_RESTARTS):
        mixed = rng.normal(size=(count, len(every))) @ every / np.sqrt(count)
        mixed += 0.05 * rng.normal(size=every[:count].shape)
        if (waves := _meet(forms, command, mixed if attempt else every[:count])) is not None:
            found.append(waves if np.sum(waves**2) <= floor * (1 + 1e-6) else _descend(forms, command, waves))
            if len(found) == 3 or np.sum(found[-1] ** 2) <= floor * (1 + 1e-5):
                break
    if not found:
        raise AllocationError(
            f"found no amplitudes on {carriers} carrier(s) for this wrench; "
            f"the optimum needs {-(-np.count_nonzero(values) // 2)}"
        )
    return min(found, key=lambda waves: np.sum(waves**2)) * np.sqrt(size), floor * size


def pair_forms(pairs: Pairs) -> Array:
    """(N, components, 6, 6) each component over its lever, in j's unknowns and then k's."""
    scales = unit_power(pairs.coils)
    forms = np.zeros((*pairs.levers.shape, 6, 6))
    forms[..., 3:, :3] = pairs.maps * np.outer(scales[1], scales[0]) / (2 * pairs.levers[..., None, None])
    return forms + forms.mT
