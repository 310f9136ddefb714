"""Simulated clinic visits whose rates depend on a measurement, on time, or end in death."""

import numpy as np
import pandas as pd


def clinic(
    seed: int,
    n_variables: int = 3,
    n_subjects: int = 600,
    *,
    age_effect: float = 0.0,
    drift: float = 0.0,
    deaths: bool = False,
) -> pd.DataFrame:
    """Yearly visits for eight years. X1 triples the onset of X2, and of death if there is any.

    Every log onset rate rises by `age_effect` for a standard deviation of age, and by `drift` from
    the middle of the study to its end. Deaths have a row at their exact time.
    """
    rng, step = np.random.default_rng(seed), 1 / 50
    ages, names = rng.normal(size=n_subjects), [f"X{i + 1}" for i in range(n_variables)]
    states = rng.random((n_subjects, n_variables)) < 0.2
    is_alive, rows = np.ones(n_subjects, dtype=bool), []

    def record(who: np.ndarray, time: float, seen: np.ndarray, **more: int) -> None:
        known = {"trajectory": np.flatnonzero(who), "time": time, "age": 60 + 10 * ages[who]}
        rows.append(pd.DataFrame(known | dict(zip(names, seen[who].T)) | (more if deaths else {})))

    for tick in range(8 * 50 + 1):
        if tick % 50 == 0:
            record(is_alive, tick * step, 1.0 * states, dead=0)
        onsets = np.full(states.shape, 0.2 * np.exp(drift * (tick * step / 4 - 1)))
        onsets *= np.exp(age_effect * ages)[:, None]
        onsets[:, 1] *= 1 + 2 * states[:, 0]
        states ^= rng.random(states.shape) < step * np.where(states, 0.3, onsets)
        dies = is_alive & (rng.random(n_subjects) < deaths * step * 0.05 * (1 + 2 * states[:, 0]))
        if dies.any() and tick < 8 * 50:
            record(dies, (tick + 0.5) * step, np.full(states.shape, np.nan), dead=1)
            is_alive &= ~dies
    visits = pd.concat(rows).sort_values(["trajectory", "time"], ignore_index=True)
    return visits if age_effect else visits.drop(columns="age")
