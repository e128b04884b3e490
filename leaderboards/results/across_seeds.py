"""What an algorithm's training runs come to: the interquartile mean with its interval, the share solved, and the cost.

The method is that of Agarwal and others, "Deep reinforcement learning at the edge of the statistical precipice", 2021.
"""

import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from leaderboards.results.learning import Learning
from leaderboards.results.overall import CAP
from leaderboards.results.wording import figure, score_figure

HEADINGS = ("interquartile mean", "interval", "seeds that solve", "steps", "a run takes")
LEGEND = (
    f"The interquartile mean is of the seeds' scores, each counted as {CAP:g} at most. Its interval holds 95% of the "
    "means of seeds that are resampled within each task, and is only a guide with under ten seeds."
)
_RESAMPLES = 10_000


class Aggregate(NamedTuple):
    """Of a `policy`'s runs on the `tasks` with these ids. `steps` and `seconds` are medians, or None if unknown."""

    policy: str
    tasks: tuple[str, ...]
    mean: float
    interval: tuple[float, float]
    solved: int
    runs: int
    steps: float | None
    seconds: float | None

    def summary(self) -> dict[str, object]:
        """As a row of `--json`."""
        return {"interquartile_mean" if name == "mean" else name: value for name, value in self._asdict().items()}

    def cells(self) -> tuple[str, ...]:
        """Under the `HEADINGS`."""
        return (
            score_figure(self.mean),
            "–".join(map(score_figure, self.interval)) if self.runs > 1 else figure(None),
            f"{self.solved} of {self.runs}",
            figure(None) if self.steps is None else f"{self.steps / 1e6:.2g} million",
            figure(None) if self.seconds is None else f"{self.seconds:,.0f} s",
        )


def _median(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.median(known) if len(known) == len(values) else None


def aggregate(studies: Sequence[Learning]) -> Aggregate:
    """Of one algorithm on one or more tasks, each of which is a stratum."""
    from scipy.stats import trim_mean

    rng = np.random.default_rng(0)
    strata = [np.sort([min(run.harm[0], CAP) for run in study.runs]) for study in studies]
    resampled = np.hstack([rng.choice(scores, (_RESAMPLES, len(scores))) for scores in strata])
    low, high = np.percentile(trim_mean(resampled, 0.25, axis=1), [2.5, 97.5])
    runs = [run for study in studies for run in study.runs]
    return Aggregate(
        policy=studies[0].policy,
        tasks=tuple(study.task.id for study in studies),
        mean=float(trim_mean(np.concatenate(strata), 0.25)),
        interval=(float(low), float(high)),
        solved=sum(run.solved for run in runs),
        runs=len(runs),
        steps=_median([run.steps[-1] if run.steps else None for run in runs]),
        seconds=_median([run.seconds for run in runs]),
    )


def by_entry(studies: Sequence[Learning]) -> Iterator[Aggregate]:
    """Each study, and after those of an entry that has several, all of them together."""
    for policy in dict.fromkeys(study.policy for study in studies):
        own = [study for study in studies if study.policy == policy]
        yield from (aggregate([study]) for study in own)
        if len(own) > 1:
            yield aggregate(own)
