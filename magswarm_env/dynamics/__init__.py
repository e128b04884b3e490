"""The parts of `magswarm_env.Model`: a task's physics as functions, for those who design its controller."""
