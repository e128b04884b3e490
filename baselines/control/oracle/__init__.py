"""A controller that is told the true state and the hidden draws. Its score shows that a task can be solved."""
