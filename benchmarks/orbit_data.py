"""The true orbit against public data: `python -m benchmarks.orbit_data FOLDER`.

The data are other people's and are not shipped. docs/orbit.md gives their sources, and the columns that are read.
"""

import csv
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.harness import Row
from magswarm_env import get_task
from magswarm_env.physics import earth
from magswarm_env.physics.reference_orbit import frames
from magswarm_env.tasks.disturbances.pressures import Air

_GRACE_PERIOD = 5625.0  # [s]
_GRACE_STARTS = 20
_LEAST_COVERAGE = 0.9  # of an orbit by measurements
_QUIET, _STORMY = 15, 80  # the ap index up to which, and from which, an orbit counts as such


def _columns(path: Path, *names: str, kind: type = float) -> np.ndarray:
    """(names, rows)."""
    if not path.is_file():
        raise SystemExit(f"{path} is missing: docs/orbit.md says what the folder must hold")
    with path.open(encoding="utf-8-sig", newline="") as file:
        table = csv.DictReader(file)
        if lacking := set(names) - set(table.fieldnames or ()):
            raise SystemExit(f"{path} lacks the column {min(lacking)}")
        return np.array([[row[name] for name in names] for row in table]).astype(kind).T


def _rates(time: float, state: np.ndarray) -> np.ndarray:
    position, velocity = state.reshape(2, -1, 3)
    return np.concatenate([velocity, earth.gravity(position, np.eye(3)[2])]).ravel()


def range_rows(folder: Path) -> Iterator[Row]:
    """Both GRACE satellites coast from their measured states, under our gravity alone."""
    epochs, *states = _columns(folder / "grace_states.csv", "time_s", "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")
    times, measured = _columns(folder / "grace_range.csv", "time_s", "kband_range_m")
    errors = []
    for epoch in np.unique(epochs)[:_GRACE_STARTS]:
        start = np.transpose(states)[epochs == epoch].reshape(2, 2, 3).swapaxes(0, 1).ravel()
        chosen = (epoch <= times) & (times <= epoch + 3 * _GRACE_PERIOD)
        since = times[chosen] - epoch
        path = solve_ivp(_rates, (0, since[-1]), start, "DOP853", since, rtol=1e-12, atol=1e-6).y
        error = np.abs(np.linalg.norm(path[:3] - path[3:6], axis=0) - measured[chosen])
        errors.append([error[since <= _GRACE_PERIOD].max(), error.max()])
    for span, found in zip(("one orbit", "three orbits"), np.transpose(errors), strict=True):
        yield Row(f"GRACE's range, the largest error in {span}: median of the starts", np.median(found), "m")
        yield Row("   the worst start", found.max(), "m")


def storm_rise(air: Air) -> float:
    """The most by which our storm makes one orbit's mean density exceed that of the orbit before."""
    task = get_task("Array16")
    times = np.linspace(0, task.orbit.period, 200)
    frame = frames(task.orbit, 0.0, np.zeros(len(times)))  # one place, so that the storm alone shows
    hidden = {"bulge": np.zeros((1, 1)), "solar_flux": np.full((1, 1), 150.0)}

    def mean(since: float, onset: float) -> float:
        return air.density(frame, since + times, hidden | {"storm_time": np.full((1, 1), onset)}).mean()

    return max(mean(task.orbit.period, onset) / mean(0, onset) for onset in times)


def density_rows(folder: Path) -> Iterator[Row]:
    """Our mean density, for the 81-day mean of the solar flux, over that which GRACE-FO measured."""
    path = folder / "gracefo_density.csv"
    names = "orbit", "altitude_km", "density_kg_m3", "coverage", "f107_81day_sfu", "ap_3h"
    orbit, altitude, measured, coverage, flux, ap = _columns(path, *names)
    (storm,) = _columns(path, "storm", kind=str)
    trusted = coverage >= _LEAST_COVERAGE
    ratio = earth.air_density(1e3 * altitude, flux, np.zeros(())) / measured
    air = get_task("Array16").true_orbit.air
    yield Row(f"density over GRACE-FO's in {trusted.sum():,} orbits: median", np.median(ratio[trusted]), "")
    yield Row("   within a factor of two", 100 * np.mean(np.abs(np.log2(ratio[trusted])) <= 1), "%")
    yield Row("   median in quiet orbits", np.median(ratio[trusted & (ap <= _QUIET)]), "")
    stormy = np.median(ratio[trusted & (ap >= _STORMY)])
    yield Row("   median in stormy orbits, without our storm", stormy, "")
    yield Row("   and with it", stormy * air.storm, "")
    following = (storm[1:] == storm[:-1]) & (np.diff(orbit) == 1) & trusted[1:] & trusted[:-1]
    yield Row(
        "the steepest rise from one orbit to the next: measured", (measured[1:] / measured[:-1])[following].max(), "×"
    )
    yield Row("   in Array's storm", storm_rise(air), "×")


def field_rows(folder: Path) -> Iterator[Row]:
    """Along the task's own path, for a day."""
    times, *parts = _columns(folder / "igrf.csv", "time_s", "radial_nT", "along_track_nT", "normal_nT")
    whole = np.transpose(parts) * 1e-9
    for name in ("OrbitArray", "Array16"):
        task = get_task(name)
        true = task.true_orbit
        difference = frames(task.orbit, true.eccentricity, times, true.field_degree).field[:, 0] - whole
        error = 100 * np.linalg.norm(difference, axis=1) / np.linalg.norm(whole, axis=1)
        most = 5 if true.field_degree > 1 else None
        yield Row(f"{name}'s field, of degree {true.field_degree}, from the IGRF: largest", error.max(), "%", most=most)
        yield Row("   largest in an episode", error[times <= task.horizon].max(), "%")
        yield Row("   median", np.median(error), "%")
        yield Row("   largest on one axis", 1e6 * np.abs(difference).max(), "µT")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    for row in itertools.chain(*(rows(Path(sys.argv[1])) for rows in (range_rows, density_rows, field_rows))):
        print(*filter(None, row.cells()), sep=" | ", flush=True)
