"""Pictures of a task's state, drawn with Pillow, which needs no display. Imported only when a frame is asked for."""

import functools
import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from magswarm_env.base.checks import Array
from magswarm_env.loop.rules import ATTITUDE_ERROR, POSITION_ERROR
from magswarm_env.render import HEIGHT, WIDTH
from magswarm_env.render.stage import CORE, oblique_view, staged
from magswarm_env.simulator.state import State
from magswarm_env.tasks import Task

_FINE = 2  # drawn this much larger and then shrunk, which smooths the lines
_MARGIN = 36  # pixels kept for the text
_TRAIL = 1000  # frames
_DETAILED = 150  # bodies; more are drawn as dots
_INK = (40, 44, 52)
_FAINT = (214, 218, 224)
_TARGET = (46, 160, 67)
_TRAIL_INK = (120, 160, 220)
_WINDINGS = ((184, 115, 51), (222, 160, 90), (140, 90, 50))
_WAVES = ((214, 39, 40), (31, 119, 180))
_SHADE = (80, 96, 120)  # of a face that is seen edge on
_SQUARE = np.array([[1, 1, 1], [1, 1, -1], [1, -1, -1], [1, -1, 1]])
_FACES = np.array([side * np.roll(_SQUARE, axis, 1) for axis in range(3) for side in (1, -1)])
_SEGMENTS = 32  # of a ring
_ANGLES = np.linspace(0, 2 * np.pi, _SEGMENTS + 1)
_RINGS = np.array(
    [np.roll(np.column_stack([0 * _ANGLES, np.cos(_ANGLES), np.sin(_ANGLES)]), axis, 1) for axis in range(3)]
)


@functools.cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(13 * _FINE)


class Painter:
    """Draws one lane, from above and to one side. It remembers the trails."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._time = -math.inf
        self._trail: deque[Array] = deque(maxlen=_TRAIL)
        self._radii = np.array([np.resize(body.coil.radius, 3) for body in task.bodies])
        self._peak = np.array([max(body.coil.peak_dipole) for body in task.bodies])
        self._view, self._depth = np.split(oblique_view(task), [2])
        self._hull = max(body.hull for body in task.bodies)
        self._low = np.full(2, np.inf)
        self._high = np.full(2, -np.inf)

    def _camera(self, flat: Array) -> tuple[float, Array]:
        """Fine pixels a metre, and the middle of the view [m]. Within an episode the view only ever widens."""
        self._low = np.minimum(self._low, flat.min(axis=0) - 1.3 * self._hull)
        self._high = np.maximum(self._high, flat.max(axis=0) + 1.3 * self._hull)
        zoom = _FINE * min(np.divide((WIDTH - 20, HEIGHT - 2 * _MARGIN), self._high - self._low))
        return zoom, (self._low + self._high) / 2

    def paint(self, state: State, amplitudes: Array, report: Array, power: float) -> Array:
        """(HEIGHT, WIDTH, 3) bytes, for `amplitudes` (n, carriers, 2, 3) [A·m²] and the errors in `report`."""
        task = self._task
        if state.time < self._time:
            self._trail.clear()
            self._low[:] = np.inf
            self._high[:] = -np.inf
        self._time = state.time
        position, target = staged(task, state.time, state.position)
        self._trail.append(position @ self._view.T)
        zoom, middle = self._camera(np.vstack([self._trail[-1], target @ self._view.T]))
        centre = np.array([WIDTH, HEIGHT]) * _FINE / 2

        def pixels(points: Array) -> list[Any]:
            flat = points @ self._view.T if points.shape[-1] == 3 else points
            return ((flat - middle) * (zoom, -zoom) + centre).reshape(*points.shape[:-2], -1).tolist()

        image = Image.new("RGB", (WIDTH * _FINE, HEIGHT * _FINE), "white")
        pen = ImageDraw.Draw(image)
        if task.track and not task.slides[:, 1:].any():
            pen.line(pixels(np.outer(task.track, [1, 0, 0])), _FAINT, 8 * _FINE)
        for line in pixels(position[task.ends.T]):
            pen.line(line, _FAINT, _FINE)
        for x, y in pixels(target[:, None]):
            pen.circle((x, y), max(self._hull * zoom, 2), outline=_TARGET, width=1 + (len(target) <= _DETAILED))
        if len(position) > _DETAILED:
            for x, y in pixels(position[:, None]):
                pen.circle((x, y), max(0.7 * self._hull * zoom, 1), _WINDINGS[0])
        else:
            for line in pixels(np.stack([position, target], axis=1)):
                pen.line(line, _TARGET, 1)
            width = max(2, min(round(zoom * self._hull / 22), 8))
            self._bodies(pen, pixels, position, state.rotation, amplitudes, width)
            for line in pixels(np.swapaxes(self._trail, 0, 1)):
                pen.line(line, _TRAIL_INK, 2 * _FINE)
        self._captions(pen, zoom, state.time, report, power)
        return np.array(image.reduce(_FINE))

    def _bodies(
        self,
        pen: ImageDraw.ImageDraw,
        pixels: Callable[[Array], list[Any]],
        position: Array,
        rotation: Array,
        amplitudes: Array,
        width: int,
    ) -> None:
        """The farthest first. The sine and cosine dipoles are arrows, as long as a radius and a half at the peak."""
        rings = self._radii[..., None, None] * _RINGS @ rotation.mT[:, None]
        faces = CORE * self._radii.min(axis=1)[:, None, None, None] * _FACES @ rotation.mT[:, None]
        dipoles = amplitudes @ rotation.mT[:, None] * (1.5 * self._radii[:, 0] / self._peak)[:, None, None, None]
        towards = self._depth[0]
        ring_lines = pixels(position[:, None, None] + rings)
        face_lines = pixels(position[:, None, None] + faces)
        nearest = (rings[:, :, :-1] @ towards).argmax(axis=2)
        facing = _FACES.mean(axis=1) @ (towards @ rotation)[..., None]
        for i in np.argsort(position @ towards):
            wound = range(self._task.bodies[i].coil.axes)
            for axis in wound:
                pen.line(ring_lines[i][axis], _WINDINGS[axis], width)
            for outline, (light,) in zip(face_lines[i], facing[i].tolist(), strict=True):
                if light > 0:
                    pen.polygon(outline, tuple(round(part + 110 * light) for part in _SHADE), _INK)
            for axis in wound:  # its near half again, over the cube
                start = 2 * ((nearest[i, axis] - _SEGMENTS // 4) % _SEGMENTS)
                pen.line((2 * ring_lines[i][axis][:-2])[start : start + _SEGMENTS + 2], _WINDINGS[axis], width)
            for carrier, wave in np.argwhere(dipoles[i].any(axis=2)):
                *_, x, y = line = pixels(np.array([position[i], position[i] + dipoles[i, carrier, wave]]))
                pen.line(line, _WAVES[wave], width)
                pen.circle((x, y), width, _WAVES[wave])

    def _captions(self, pen: ImageDraw.ImageDraw, zoom: float, seconds: float, report: Array, power: float) -> None:
        def write(x: float, y: float, text: str, colour: tuple[int, int, int] = _INK, anchor: str = "lm") -> None:
            pen.text((x * _FINE, y * _FINE), text, colour, _font(), anchor)

        errors = [f"{report[POSITION_ERROR] * 1e3:.1f} mm"] * bool(self._task.slides.any())
        errors += [f"{math.degrees(report[ATTITUDE_ERROR]):.1f}°"] * bool(self._task.turns.any())
        write(10, 16, " ".join(self._task.name.split())[:36])
        write(WIDTH - 10, 16, f"{seconds:.1f} s     error {', '.join(errors)}     {power:.3g} W", anchor="rm")
        decade = 10.0 ** math.floor(math.log10(120 * _FINE / zoom))
        length = max(step * decade for step in (1, 2, 5) if step * decade * zoom <= 120 * _FINE * (1 + 1e-9))
        level = (HEIGHT - 16) * _FINE
        pen.line([10 * _FINE, level, 10 * _FINE + length * zoom, level], _INK, 2 * _FINE)
        write(16 + length * zoom / _FINE, HEIGHT - 16, f"{length:g} m")
        write(WIDTH - 200, HEIGHT - 16, "target", _TARGET, "rm")
        write(WIDTH - 110, HEIGHT - 16, "sine dipole", _WAVES[0], "rm")
        write(WIDTH - 10, HEIGHT - 16, "cosine dipole", _WAVES[1], "rm")
