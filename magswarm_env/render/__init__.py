"""Pictures of a task's state. It is imported only when a frame is asked for."""

WIDTH, HEIGHT = 640, 360  # of a frame, in pixels
