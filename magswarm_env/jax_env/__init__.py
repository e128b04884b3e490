"""The whole env as pure JAX functions. Only `functional` may be imported without JAX."""

from typing import TYPE_CHECKING, Any

from magswarm_env.tasks import Task, get_task

if TYPE_CHECKING:
    from magswarm_env.jax_env.env import FunctionalEnv


def functional(
    task: str | Task, *, observe: str = "estimates", reward: str = "dense", substeps: int | None = None, **options: Any
) -> "FunctionalEnv":
    """A task's env as pure JAX functions, for `jit`, `vmap`, `scan` and `grad`. docs/differentiable.md is its guide.

    Args:
        task: A `Task`, the id of a shipped one, or a task file.
        observe, reward, options: As for `MagSwarmEnv`.
        substeps: The most in a hold. By default each lane takes what the compiled simulator would.
    """
    from magswarm_env.differentiable.backends import backend_named

    backend = backend_named("jax")
    from magswarm_env.jax_env.env import FunctionalEnv

    return FunctionalEnv(get_task(task, **options), backend, observe, reward, substeps)
