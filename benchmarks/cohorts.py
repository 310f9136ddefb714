"""Simulated cohorts whose rates depend on a measurement or on time, or that end in death."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp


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


# Conditions that begin once, with rates that grow exponentially with age (Gompertz, 1825).
CONDITIONS = ["diabetes", "heart", "death"]
_RATES_AT_60 = np.array([0.02, 0.012, 0.008])  # a year
_GROWTH = np.array([0.03, 0.06, 0.09])  # of the log rates, a year
_LOG_RATIOS = np.log([[1, 2.5, 1.6], [1, 1, 3], [1, 1, 1]])  # of the row's onset on the column's


def _gompertz_rates(states: np.ndarray, ages: np.ndarray | float) -> np.ndarray:
    logs = states @ _LOG_RATIOS + np.multiply.outer(ages - 60, _GROWTH)
    return _RATES_AT_60 * np.exp(logs) * (1 - states) * (1 - states[:, 2:])


def gompertz_cohort(seed: int, n_subjects: int = 20_000) -> pd.DataFrame:
    """People who enter at 35 to 80, and are followed for 5 to 15 years. `age` is at entry."""
    rng, who = np.random.default_rng(seed), np.arange(n_subjects)
    ages, ends = rng.uniform(35, 80, n_subjects), rng.uniform(5, 15, n_subjects)
    states = (rng.random((n_subjects, 3)) < [0.1, 0.05, 0]).astype(int)
    times, rows = np.zeros(n_subjects), []
    while len(who):
        known = {"trajectory": who, "time": times[who], "age": ages[who]}
        rows.append(pd.DataFrame(known | dict(zip(CONDITIONS, states[who].T))))
        who = who[(times[who] < ends[who]) & (states[who, 2] == 0)]
        rates = _gompertz_rates(states[who], ages[who] + times[who])
        with np.errstate(divide="ignore"):
            waits = np.log1p(_GROWTH * rng.exponential(size=rates.shape) / rates) / _GROWTH
        times[who] = np.minimum(times[who] + waits.min(axis=1), ends[who])
        states[who, waits.argmin(axis=1)] |= times[who] < ends[who]
    return pd.concat(rows).sort_values(["trajectory", "time"], ignore_index=True)


def gompertz_risks(age: float, years: float, prevented: str | None = None) -> pd.Series:
    """The true risks of a healthy person, by the forward equation."""
    states, strides = np.array(list(product((0, 1), repeat=3))), np.array([4, 2, 1])

    def change(time: float, chances: np.ndarray) -> np.ndarray:
        flows = chances[:, None] * _gompertz_rates(states, age + time)
        flows *= [name != prevented for name in CONDITIONS]
        landings = np.arange(8)[:, None] | strides
        return np.bincount(landings.ravel(), flows.ravel()) - flows.sum(axis=1)

    chances = solve_ivp(change, (0, years), np.eye(8)[0], rtol=1e-9, atol=1e-12).y[:, -1]
    return pd.Series(chances @ states, CONDITIONS)
