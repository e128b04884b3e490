"""From a policy and a task to episodes, and from those to certificates."""
