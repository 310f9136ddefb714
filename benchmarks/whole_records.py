"""A simulated cohort with all that a record has: onsets, admissions, death, states and labs."""

from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from pgmpy_ctbn import join_trajectories

ONSETS, STATES, LABS = [f"onset{k}" for k in range(1, 9)], ["state1", "state2"], ["lab1", "lab2"]
VARIABLES = [*ONSETS, *STATES, "admission", "death"]
COVARIATES = ["age", *LABS]
_STATES, _ADMISSION, _DEATH = slice(8, 10), 10, 11
_BASELINES = np.array([*[0.025] * 8, 0.15, 0.15, 0.15, 0.012])  # a year
_RECOVERY = 0.3


class Record(NamedTuple):
    states: pd.DataFrame  # dated ones, with the age
    admissions: pd.DataFrame
    visits: pd.DataFrame
    exact: pd.DataFrame  # the same people with every time known

    def joined(self) -> pd.DataFrame:
        return join_trajectories(self.states, self.admissions, visits=self.visits)


class Process:
    """Each variable has up to two parents, which multiply its rate by 2 to 3, or divide it.

    An admission acts from the first on. Labs are measured yearly, and hold until the next visit.
    The first is skewed, rises with the years, and rises faster after the first onset.
    """

    def __init__(self, seed: int) -> None:
        rng, size = np.random.default_rng(seed), len(VARIABLES)
        self.effects = np.zeros((size, size))  # [parent, node]
        for node in range(size):
            others = np.setdiff1d(np.arange(size - 1), [node])
            parents = rng.choice(others, rng.integers(1, 3), replace=False)
            signs = rng.choice([1, 1, -1], len(parents))
            self.effects[parents, node] = signs * np.log(rng.uniform(2, 3, len(parents)))
        self.of_labs = rng.choice([0, 0, 0.3], (2, size))
        self.of_labs[0, _DEATH] = 0.6

    @property
    def graph(self) -> nx.DiGraph:
        return nx.from_pandas_adjacency(
            pd.DataFrame(self.effects, VARIABLES, VARIABLES), nx.DiGraph
        )

    def record(self, size: int, seed: int) -> Record:
        rng = np.random.default_rng(seed)
        states = np.zeros((size, len(VARIABLES)), int)
        states[:, _STATES] = rng.random((size, 2)) < 0.2
        ages, labs = rng.uniform(40, 80, size), rng.normal(size=(size, 2))
        rows = self._follow(states, ages, labs, rng.uniform(4, 10, size), rng)
        is_event = ~rows.pop("is_visit")
        fires = rows.groupby("trajectory")["admission"].diff() > 0
        rows["admission"] = pd.Categorical.from_codes(1 * fires, ["between", "instant"])
        is_end = (rows["trajectory"].diff() != 0) | (rows["trajectory"].diff(-1) != 0)
        keys = ["trajectory", "time"]
        dated = rows[[*keys, *ONSETS, "death", "age"]]
        changes = dated.drop(columns="time").diff().any(axis=1)
        return Record(
            dated[is_end | changes],
            rows.loc[is_end | fires, [*keys, "admission"]],
            rows.loc[~is_event, [*keys, *STATES, *LABS]],
            rows,
        )

    def risks(self, age: float, horizon: float, size: int = 200_000) -> pd.Series:
        """For a healthy person with typical labs. That of admissions is their mean number."""
        states, labs = np.zeros((size, len(VARIABLES)), int), np.zeros((size, 2))
        rows = self._follow(
            states, np.full(size, age), labs, np.full(size, horizon), np.random.default_rng(0)
        )
        return rows.groupby("trajectory")[VARIABLES].last().mean()

    def _follow(
        self,
        states: np.ndarray,
        ages: np.ndarray,
        labs: np.ndarray,
        ends: np.ndarray,
        rng: np.random.Generator,
    ) -> pd.DataFrame:
        """Everyone goes to their next event, visit or end, again and again."""
        now, who, parts = np.zeros(len(ages)), np.arange(len(ages)), []
        levels, is_visit = rng.gamma(2, 1 / 2, len(ages)), np.ones(len(ages), bool)
        while len(who):
            columns = {"trajectory": who, "time": now[who], **dict(zip(VARIABLES, states[who].T))}
            columns |= {"age": ages[who], "lab1": np.exp(labs[who, 0]), "lab2": labs[who, 1]}
            parts.append(pd.DataFrame(columns | {"is_visit": is_visit}))
            who = who[(now[who] < ends[who]) & (states[who, _DEATH] == 0)]
            logs = (states[who] > 0) @ self.effects + labs[who] @ self.of_labs
            rates = _BASELINES * np.exp(logs + 0.03 * (ages[who, None] - 60))
            rates[:, :8] *= states[who, :8] == 0
            rates[:, _STATES] = np.where(states[who, _STATES], _RECOVERY, rates[:, _STATES])
            rates[:, _ADMISSION] *= levels[who]
            with np.errstate(divide="ignore"):
                waits = rng.exponential(size=rates.shape) / rates
            visit = np.floor(now[who]) + 1
            now[who] = np.minimum.reduce([now[who] + waits.min(axis=1), visit, ends[who]])
            is_visit, jumps = now[who] == visit, now[who] < np.minimum(visit, ends[who])
            cells = who[jumps], waits.argmin(axis=1)[jumps]
            states[cells] = np.where(cells[1] == _ADMISSION, states[cells] + 1, 1 - states[cells])
            seen = who[is_visit]
            labs[seen] = 0.8 * labs[seen] + rng.normal(0, 0.5, (len(seen), 2))
            labs[seen, 0] += 0.15 + 0.3 * states[seen, 0]
        return pd.concat(parts).sort_values(["trajectory", "time"], ignore_index=True)
