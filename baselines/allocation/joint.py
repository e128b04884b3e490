"""NODA for a group: all of its bodies at once, on however many carriers there are."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from baselines.allocation.joint_problem import JointProblems, posed_room
from baselines.allocation.joint_refine import refine_waves, refining_room
from baselines.allocation.joint_start import guessed_blocks, least_blocks, starting_waves
from baselines.allocation.links import Links, link_ends
from baselines.allocation.noda import Noda
from baselines.allocation.pair import unit_power
from magswarm_env.base.checks import Array
from magswarm_env.kernels.threads import share

MOST_BODIES = 12
MOST_STARTS = 24  # for a command that no start has met
_TOLERANCE = 1e-7  # of the wrench, relative
_IDLE = 1e-3  # a wave with less than this part of the power is not needed
_GRAIN = 256


class Joint(NamedTuple):
    """What a `GroupNoda` found for N groups.

    Attributes:
        amplitudes: (N, n, carriers, 2, 3) [A·m²]. Where the command is not met, the nearest found.
        wrench: (N, n, 6) what they give.
        met: (N,) whether that is the command.
        undriven: (N,) whether the command has a part that no currents give, on any number of carriers.
    """

    amplitudes: Array
    wrench: Array
    met: Array
    undriven: Array


def enough_carriers(rows: int) -> int:
    """Carriers that give any `rows` components at the least power, with a wave to spare.

    Some optimum has a rank ρ with `ρ (ρ + 1) / 2 ≤ rows` (Pataki's bound).
    """
    rank = (math.isqrt(8 * rows + 1) - 1) // 2
    return rank // 2 + 1


def relative_miss(given: Array, asked: Array, commanded: Array, levers: Array) -> Array:
    """(N,) how far wrenches are from those `asked` in the `commanded` components, as a fraction of them.

    Each is (N, items, components): a force, and then torques, which are divided by the `levers` (N,) [m].
    """
    weights = commanded * np.where(np.arange(given.shape[2]) < 3, 1.0, 1.0 / levers[:, None, None])
    lost = np.linalg.norm(((given - asked) * weights).reshape(len(given), commanded.size), axis=1)
    size = np.linalg.norm((asked * weights).reshape(len(given), commanded.size), axis=1)
    return lost / np.where(size > 0, size, 1.0)


@dataclasses.dataclass(frozen=True)
class GroupNoda:
    """The least-power amplitudes of whole groups. No group's answer depends on the others in its batch.

    Attributes:
        pair: Its network guesses the lifted block of each pair. None starts from the blocks of least Frobenius norm.
        descents: Steps that lower the power.
        starts: Where carriers are too few to rule out a local minimum, the best of this many is kept.
    """

    pair: Noda | None
    descents: int = 24
    starts: int = 4

    def __call__(self, links: Links, command: Array, commanded: Array, carriers: int) -> Joint:
        """For the components of `command` (N, n, 6) that are `commanded` (n, 6). Power is that of `links.coils`."""
        count, n, _ = command.shape
        amplitudes = np.zeros((count, n, carriers, 2, 3))
        found = Joint(amplitudes, np.zeros(command.shape), np.zeros(count, bool), np.zeros(count, bool))

        def work(part: slice) -> None:
            self._search(links.take(part), command[part], commanded, Joint._make(field[part] for field in found))

        if commanded.any():
            share(work, count, _GRAIN)
        else:
            found.met[:] = True
        return found

    def _search(self, links: Links, command: Array, commanded: Array, best: Joint) -> None:
        """Fill in `best`, from one start after another for the groups that need them."""
        count, n, carriers, _, _ = best.amplitudes.shape
        rows = np.argwhere(commanded).copy()
        enough = enough_carriers(len(rows))
        used = min(carriers, enough)
        scales = unit_power(links.coils)
        given = JointProblems(links.maps, link_ends(n), rows, np.ascontiguousarray(command), links.levers, scales)
        blocks = self._blocks(links, given)
        least_power = np.full(count, np.inf)
        least_miss = np.full(count, np.inf)
        cases = np.arange(count)
        for start in range(MOST_STARTS):
            if not len(cases):
                return
            # The first starts follow the blocks. Those for a command that is still not met are left as drawn.
            waves = starting_waves(given, blocks[cases], 2 * used, start, leaning=start < self.starts)
            converged = self._refine(given, waves)
            amplitudes = np.moveaxis((waves * scales).reshape(-1, used, 2, n, 3), 3, 1)
            wrench = links.wrench(amplitudes)
            miss = relative_miss(wrench, given.command, commanded, given.levers)
            met = miss <= _TOLERANCE
            powers = np.square(waves).reshape(len(waves), 2 * used, 3 * n).sum(axis=2)
            power = powers.sum(axis=1)

            better = np.where(best.met[cases], met & (power < 0.999 * least_power[cases]), miss < least_miss[cases])
            improved = cases[better]
            best.amplitudes[improved, :, :used] = amplitudes[better]
            best.wrench[improved] = wrench[better]
            best.met[improved] = met[better]
            least_power[improved] = power[better]
            least_miss[improved] = miss[better]
            best.undriven[cases] = converged & ~best.met[cases]

            # A local minimum that leaves a wave idle is the global one.
            optimal = met & ((used == enough) | (powers[:, -1] <= _IDLE * power))
            again = ~(optimal | best.undriven[cases] | (best.met[cases] & (start + 1 >= self.starts)))
            cases = cases[again]
            links = links.take(again)
            given = given._replace(maps=links.maps, command=given.command[again], levers=given.levers[again])

    def _blocks(self, links: Links, given: JointProblems) -> Array:
        blocks = least_blocks(given)
        if self.pair is None:
            return blocks
        return guessed_blocks(links, given, blocks, dataclasses.replace(self.pair, descents=0, corrections=0))

    def _refine(self, given: JointProblems, waves: Array) -> Array:
        """Improve `waves` (N, waves, n, 3) in place, and return which give all that the coils can of their command."""
        converged = np.empty(len(waves), bool)
        rows = len(given.rows)
        posed = posed_room(rows, len(given.scales))
        room = refining_room(rows, waves[0].size)
        refine_waves(given, posed, room, self.descents, waves.reshape(len(waves), -1), converged)
        return converged
