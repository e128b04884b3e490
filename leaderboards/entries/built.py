"""A policy that is built for one task, and starts every batch of episodes as it was when it was built."""

from typing import Any, Literal, NamedTuple

from baselines.inner import assumptions_of, is_sb3_model, on_arrays, reset_policy
from baselines.policy import observe_asked
from baselines.rl.adapters import PerBody, Wrapped, split_anew
from baselines.rl.observations import Statistics
from leaderboards.entries.calls import Caller, PolicyFault, guarded
from leaderboards.entries.entry import Entry
from leaderboards.entries.saved_state import SavedState, is_users
from leaderboards.entries.sources import Source
from leaderboards.entries.training import Training
from magswarm_env import Task
from magswarm_env.base.checks import Frozen, InputError
from magswarm_env.loop.readings import Observe
from magswarm_env.view import View

Renewal = Literal["own", "reachable", "rebuilt"]


class Handling(Frozen):
    """How a policy must be called. Its identity check finds that out.

    Attributes:
        renewal: What is done before each batch. "own" restores the policy's object and its own modules. "reachable"
            also restores what it reaches in the caller's code and in libraries' objects; that would wipe a list which
            the caller keeps as a log, so it is not the first choice. "rebuilt" also loads and builds it again.
        singly: Whether it gets one episode at a time.
        needs_batch: Whether one episode must still be shown as a batch of one.
    """

    renewal: Renewal = "own"
    singly: bool = False
    needs_batch: bool = False


class NotDecentralised(InputError):
    """A policy for all bodies was given for a task that scores only decentralised ones."""

    def __init__(self, policy: str, task: Task) -> None:
        super().__init__(
            f"{task.name} scores only decentralised entries, and {policy} sees all bodies at once: "
            "give baselines.PerBody(policy, task), with a policy for one body"
        )


class _Unbuilt(NamedTuple):
    """Stands in for a policy that could not be built, and fails each episode with the cause."""

    fault: PolicyFault

    def __call__(self, observation: object) -> None:
        raise PolicyFault(f"the policy could not be built: {self.fault}", self.fault.overdue)


def _as_trained(model: object, task: Task, source: Source) -> Any:
    from baselines.wrapping.sb3_model import AsTrained
    from leaderboards.entries.sb3_files import told_of

    try:
        return AsTrained(model, task, told_of(source))
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from None


def _as_told(policy: object, task: Task, source: Source) -> Any:
    from baselines.wrapping.as_told import AsTold
    from leaderboards.entries.sb3_files import told_of

    if source.form == "agent" or isinstance(policy, Wrapped | PerBody):
        raise InputError(f"{source.name} brings its own wrappers: leave out --actions and --vec-normalize")
    if source.training.frame_padding:
        raise InputError(f"{source.name} is no Stable-Baselines3 model, so --frame-padding is not for it")
    told = told_of(source)
    return AsTold(policy, task, told.level, told.vec_normalize and Statistics.of(told.vec_normalize))


class BuiltPolicy:
    """Make and use it while `entry` is active. `options` are for a baseline.

    Attributes:
        policy: What is called.
        observe: What it is shown: "raw" if it asks for that, and else "estimates".
        handling: How it is called.
        notes: What was assumed in building it.
        is_decentralised: Whether `policy` is our own `PerBody` round the entry's policy for one body.
        is_refused: Whether it is not, on a task that needs that. It is then never called.
    """

    def __init__(self, entry: Entry, task: Task, **options: Any) -> None:
        self.entry = entry
        self.task = task
        self.handling = Handling()
        self._options = options
        self._build()

    @classmethod
    def of(cls, policy: object, task: Task) -> "BuiltPolicy":
        """For an object that is at hand, with no time limit."""
        return policy if isinstance(policy, BuiltPolicy) else cls(Entry(Source.of_object(policy), policy), task)

    def _build(self) -> None:
        source = self.entry.source
        try:
            with guarded(source.timeout):
                self.policy = on_arrays(self.entry.build(self.task, **self._options))
        except PolicyFault as fault:
            self.policy = _Unbuilt(fault)
        if is_sb3_model(self.policy):
            self.policy = _as_trained(self.policy, self.task, source)
        elif source.training != Training() and not isinstance(self.policy, _Unbuilt):
            self.policy = _as_told(self.policy, self.task, source)
        self.notes = assumptions_of(self.policy)
        self.observe: Observe = observe_asked(self.policy)
        remembering = None if source.form == "baseline" else self.policy
        own = split_anew(self.policy, self.task)
        self.is_decentralised = own is not None
        self.policy = own or self.policy
        exempt = source.is_oracle or isinstance(self.policy, _Unbuilt)
        self.is_refused = self.task.controller == "decentralised" and not (own or exempt)
        self._own = SavedState(remembering, self.entry.owns, enters_libraries=False)
        self._reachable = SavedState(remembering, is_users, enters_libraries=True)

    @property
    def takes_batches(self) -> bool:
        return hasattr(self.policy, "predict") and not self.handling.singly

    def restore(self) -> None:
        """Leave the policy as it was built."""
        (self._own if self.handling.renewal == "own" else self._reachable).restore()

    def start(self, view: View | None = None) -> Caller:
        """For a new batch of episodes. Raises `PolicyFault` if the policy's `reset()` fails.

        Only the shipped oracle is handed the `view` of their env.
        """
        if self.is_refused:
            raise NotDecentralised(self.entry.source.name, self.task)
        self.restore()
        if view and self.entry.source.is_oracle and not isinstance(self.policy, _Unbuilt):
            self.policy.estimator.watch(view)
        if self.handling.renewal == "rebuilt":
            self.entry.load()
            self._build()
        timeout = self.entry.source.timeout
        with guarded(timeout):
            reset_policy(self.policy)
        return Caller(self.policy, self.task.action_size, timeout, self.handling.needs_batch)
