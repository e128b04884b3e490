"""A policy inside a wrapper or an evaluator: what it needs from outside, and how it is called."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.policy import observe_asked
from magswarm_env.base.checks import Array, InputError, brief


def is_sb3_model(policy: object) -> bool:
    """Without importing torch for a policy that has no use for it."""
    names = ("BaseAlgorithm", "BasePolicy", "StoredModel")
    homes = ("stable_baselines3.", "baselines.")
    return any(each.__name__ in names and each.__module__.startswith(homes) for each in type(policy).__mro__)


class ModulePolicy:
    """A `torch.nn.Module` from a batch of observations to their actions. It runs in evaluation mode. See `Policy`."""

    def __init__(self, module: Any) -> None:
        self.policy = module
        inherit_needs(self, module)

    def _forward(self, observation: Any) -> Any:
        return self.policy(observation)

    def predict(
        self, observation: Any, state: None = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """See `Policy`."""
        import torch

        module = self.policy
        like = next((each for each in module.parameters() if each.is_floating_point()), torch.zeros(()))
        *batch, entries = np.shape(observation)
        training = [part for part in module.modules() if part.training]
        try:
            for part in training:
                part.training = False
            with torch.no_grad():
                action = self._forward(
                    torch.tensor(observation, dtype=like.dtype, device=like.device).reshape(-1, entries)
                )
        finally:
            for part in training:
                part.training = True
        if not isinstance(action, torch.Tensor):
            raise InputError(f"a torch module must return its actions as one tensor, got {type(action).__name__}")
        return action.reshape(*batch, -1).cpu().double().numpy(), None


class _TensorDictPolicy(ModulePolicy):
    """One of TorchRL, which reads the key "observation" and writes "action". It acts without exploring."""

    def __init__(self, module: Any) -> None:
        super().__init__(module)
        if list(module.in_keys) != ["observation"] or "action" not in module.out_keys:
            raise InputError(
                f'a TorchRL policy must lead from "observation" alone to "action"; this one reads {module.in_keys} and '
                f"writes {module.out_keys}. Give a class whose predict() keeps any memory in its state"
            )

    def _forward(self, observation: Any) -> Any:
        from tensordict import TensorDict
        from tensordict.nn import InteractionType, set_interaction_type

        with set_interaction_type(InteractionType.DETERMINISTIC):
            return self.policy(TensorDict({"observation": observation}, [len(observation)]))["action"]


class JaxPolicy:
    """A function of one observation that `jax.jit` has compiled, for whole batches. See `Policy`."""

    def __init__(self, function: Any) -> None:
        jax = sys.modules["jax"]
        self._batched = jax.jit(jax.vmap(function))
        inherit_needs(self, function)

    def predict(
        self, observation: Any, state: None = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        *batch, entries = np.shape(observation)
        return np.array(self._batched(np.reshape(observation, (-1, entries))), float).reshape(*batch, -1), None


def on_arrays(policy: Any) -> Any:
    """`policy`, which is an object with `predict` or a function; or what calls it, if it is of torch or JAX."""
    if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
        raise InputError(f"a policy is a function, or an object with predict(); got {brief(policy)}")
    if hasattr(policy, "predict"):
        return policy
    if (torch := sys.modules.get("torch")) and isinstance(policy, torch.nn.Module):
        return _TensorDictPolicy(policy) if hasattr(policy, "in_keys") else ModulePolicy(policy)
    jax = sys.modules.get("jax")
    return JaxPolicy(policy) if jax and isinstance(policy, jax.stages.Wrapped) else policy


def reset_of(policy: object) -> Callable[..., object] | None:
    """The `reset` of a policy, or of the object whose method it is."""
    reset = getattr(policy, "reset", None) or getattr(getattr(policy, "__self__", None), "reset", None)
    return reset if callable(reset) else None


def reset_policy(policy: object) -> None:
    """Call its `reset()`, if it has one that takes no argument."""
    if (reset := reset_of(policy)) is None:
        return
    try:
        inspect.signature(reset).bind()
    except TypeError:
        return
    except ValueError:  # compiled code may not tell its signature
        pass
    reset()


def assumptions_of(policy: object) -> tuple[str, ...]:
    """What a result of this policy must say about how it was understood."""
    found = getattr(policy, "_magswarm_assumptions", ())
    return found if isinstance(found, tuple) else ()


def inherit_needs(wrapper: Any, policy: object) -> None:
    """Make `wrapper` ask for what `policy` observes, pass on its `reset`, and carry what was assumed of it."""
    if observe_asked(policy) == "raw":
        wrapper.observe = "raw"
    wrapper._magswarm_assumptions = assumptions_of(policy)
    if reset := reset_of(policy):
        wrapper.reset = reset


def call_policy(
    policy: Any, observation: Array, state: Any, episode_start: Any, deterministic: bool = True
) -> tuple[Any, Any]:
    """The actions, not yet checked, and the next state. A function gets one observation at a time.

    The policy gets copies, and each of a function's actions is copied, since it may write the next into the same array.
    """
    if hasattr(policy, "predict"):
        start = None if episode_start is None else np.array(episode_start)
        return policy.predict(observation.copy(), state=state, episode_start=start, deterministic=deterministic)
    actions = np.array([np.array(policy(row.copy())) for row in observation.reshape(-1, observation.shape[-1])])
    return actions.reshape(*observation.shape[:-1], *actions.shape[1:]), None
