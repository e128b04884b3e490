"""The path by which older pickles name `Task`."""

from magswarm_env.tasks.task import Task as Task
