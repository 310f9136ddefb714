"""Simulated studies with one treatment or one rising hazard, whose true answers are known."""

import numpy as np
import pandas as pd

from pgmpy_ctbn import read_trajectories

TREATMENT_RATIO = 0.5
GOMPERTZ_TEN_YEAR_RISK = 1 - np.exp(-0.05 * np.expm1(1))


def as_instants(ids: np.ndarray, days: np.ndarray, people: pd.DataFrame) -> pd.DataFrame:
    """`people` has each one's `id`, the `end` of follow-up, and constant columns."""
    log = pd.DataFrame({"id": ids, "day": days, "kind": "infection"})
    roles = {"trajectory": "id", "time": "day", "variable": "kind"}
    return read_trajectories(log, layout="instants", follow_up=people, **roles)


def infection_trial(seed: int, n_subjects: int = 200, frailty: float = 0.0) -> pd.DataFrame:
    """Two infections a year, halved by `treat`. `frailty` is the variance of the gamma levels."""
    rng, ids = np.random.default_rng(seed), np.arange(n_subjects)
    people = pd.DataFrame({"id": ids, "end": rng.uniform(200, 500, n_subjects), "treat": ids % 2})
    levels = rng.gamma(1 / frailty, frailty, n_subjects) if frailty else 1.0
    owners = ids.repeat(
        rng.poisson(2 * levels * TREATMENT_RATIO ** (ids % 2) * people["end"] / 365)
    )
    return as_instants(owners, rng.uniform(0, people["end"].to_numpy()[owners]), people)


def gompertz_exams(seed: int, n_subjects: int = 2000, gap: float = 6) -> pd.DataFrame:
    """Exams over 24 years, and dated deaths at the rate 0.005 exp(0.1 t)."""
    deaths = 10 * np.log1p(20 * np.random.default_rng(seed).exponential(size=n_subjects))
    rows = [
        (subject, time, 0)
        for subject, death in enumerate(deaths)
        for time in np.arange(0, min(death, 24), gap)
    ]
    rows += [(subject, min(death, 24), int(death < 24)) for subject, death in enumerate(deaths)]
    return pd.DataFrame(rows, columns=["trajectory", "time", "death"])


# One process with a covariate, drift and death. Its rates at time 0, and what multiplies them.
FLARE_RATIOS, DEATH_RATIOS = {"exposed": 2.5, "smoker": 1.8}, {"exposed": 3.0, "smoker": 1.5}
FOLLOW_UP = 8.0
_FLARE_GROWTH = 0.15  # of the log rate, a year


def flare_rates(exposed: np.ndarray, smoker: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Of an exposure, a flare and death, as (subjects, 3)."""
    flare = 0.1 * FLARE_RATIOS["exposed"] ** exposed * FLARE_RATIOS["smoker"] ** smoker
    death = 0.02 * DEATH_RATIOS["exposed"] ** exposed * DEATH_RATIOS["smoker"] ** smoker
    return np.column_stack([0.15 * (1 - exposed), flare * np.exp(_FLARE_GROWTH * time), death])


def flares(seed: int, n_subjects: int = 1000) -> pd.DataFrame:
    """Exact times, by thinning. A flare flips the variable, whose two transitions are alike."""
    rng, who = np.random.default_rng(seed), np.arange(n_subjects)
    states, times, smokers = np.zeros((n_subjects, 3), int), np.zeros(n_subjects), who % 2
    bound = flare_rates(np.ones(1), np.ones(1), np.array([FOLLOW_UP])).sum()

    def rows_of(some: np.ndarray) -> pd.DataFrame:
        known = {"trajectory": some, "time": times[some], "smoker": smokers[some]}
        return pd.DataFrame(known | dict(zip(["exposed", "flare", "death"], states[some].T)))

    rows = [rows_of(who)]
    while len(who):
        times[who] = np.minimum(times[who] + rng.exponential(1 / bound, len(who)), FOLLOW_UP)
        rates = flare_rates(states[who, 0], smokers[who], times[who])
        variables = (rng.uniform(0, bound, (len(who), 1)) > rates.cumsum(axis=1)).sum(axis=1)
        is_last = times[who] == FOLLOW_UP
        jumps = (variables < 3) & ~is_last
        states[who[jumps], variables[jumps]] ^= 1
        rows.append(rows_of(who[jumps | is_last]))
        who = who[~is_last & (states[who, 2] == 0)]
    return pd.concat(rows).sort_values(["trajectory", "time"], ignore_index=True)


def seen_at_visits(paths: pd.DataFrame, gap: float) -> pd.DataFrame:
    """A visit after each gap, and each subject's last row."""
    lasts = paths.groupby("trajectory").tail(1)
    counts = np.ceil(lasts["time"] / gap - 1e-9).astype(int)
    grid = pd.DataFrame({"trajectory": lasts["trajectory"].repeat(counts)})
    grid["time"] = grid.groupby("trajectory").cumcount() * float(gap)
    seen = pd.merge_asof(
        grid.sort_values("time"), paths.sort_values("time"), "time", by="trajectory"
    )
    return pd.concat([seen, lasts]).sort_values(["trajectory", "time"], ignore_index=True)


def seen_as_instants(paths: pd.DataFrame, *names: str) -> pd.DataFrame:
    """Each jump of these variables becomes an instant."""
    changed = paths.groupby("trajectory")[list(names)].diff().fillna(0) != 0
    return paths.assign(**{x: np.where(changed[x], "instant", "between") for x in names})
