"""Pictures of a task's state. It is imported only when a frame is asked for."""
