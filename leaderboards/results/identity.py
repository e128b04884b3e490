"""Which policy a record is of."""

from baselines.policies import oracle
from magswarm_env.base.checks import Frozen


class Identity(Frozen):
    """What tells two policies, and two versions of one, apart. A record's `policy_digest` adds the policy's code.

    Attributes:
        baseline: The name of the shipped baseline that ran, if one did. The other attributes are then empty.
        origin: A hash of where the policy was found: its file and attribute, or its class and the working folder.
        behaviour: A hash of its actions in the trial episodes. None if it was stopped in them.
        data_digest: SHA-256 of the files that it read from its own folder or the working folder, if any.
        decentralised: Whether each body was flown from its local observation alone. Such rows have their own board.
        notes: What was assumed in scoring it, and what went wrong outside its scored episodes.
    """

    baseline: str | None = None
    origin: str | None = None
    behaviour: str | None = None
    data_digest: str | None = None
    decentralised: bool = False
    notes: tuple[str, ...] = ()

    @property
    def is_oracle(self) -> bool:
        """Whether it is the shipped oracle, with any gains."""
        return (self.baseline or "").partition(",")[0] == oracle.NAME
