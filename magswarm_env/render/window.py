"""A window that shows frames as they come."""

import logging
import time
from typing import Any

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.render import HEIGHT, WIDTH


class Window:
    """Shows frames with matplotlib, no faster than `rate` a second. With no display, it only says so."""

    def __init__(self, title: str, rate: float) -> None:
        from matplotlib import pyplot

        self._pyplot = pyplot
        self._period = 1 / rate
        self._due = 0.0
        self._figure = pyplot.figure(figsize=(WIDTH / 100, HEIGHT / 100), dpi=100)
        self._picture = self._figure.figimage(np.zeros((HEIGHT, WIDTH, 3), np.uint8))
        self._visible = self._figure.canvas.required_interactive_framework is not None
        if self._visible and self._figure.canvas.manager:
            self._figure.canvas.manager.set_window_title(title)
            self._figure.show()
            self._figure.canvas.draw()
        else:
            logging.getLogger("magswarm").warning("no display for render_mode='human': use 'rgb_array' instead")

    def show(self, frame: Array) -> None:
        self._picture.set_data(frame)
        if self._visible and self._pyplot.fignum_exists(self._figure.number):
            canvas: Any = self._figure.canvas
            pixels = np.asarray(canvas.buffer_rgba()) if hasattr(canvas, "buffer_rgba") else np.zeros((0, 0, 4))
            if len(pixels) >= HEIGHT and pixels.shape[1] >= WIDTH:
                pixels[-HEIGHT:, :WIDTH, :3] = frame  # as the picture would be drawn, in a tenth of the time
            else:
                self._figure.draw_artist(self._picture)
            canvas.blit()
            self._figure.canvas.flush_events()
            time.sleep(max(self._due - time.monotonic(), 0))
            self._due = max(self._due + self._period, time.monotonic())

    def close(self) -> None:
        self._pyplot.close(self._figure)
