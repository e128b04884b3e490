"""The reference "direct"."""

from baselines.control.situation import Situation


class Direct:
    """See `Reference`. The law goes straight for the task's target."""

    def setpoint(self, situation: Situation, memory: None) -> tuple[None, None]:
        return None, None
