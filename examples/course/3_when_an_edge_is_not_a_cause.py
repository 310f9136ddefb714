# %% [markdown]
# # Lesson 3: When an edge is not a cause
#
# An edge says that one variable helps to predict another's next jump. When may you read it as a
# cause? Here are three ways to get an edge that is none. Each time we simulate the data, and so
# know the truth.

# %%
import warnings

import numpy as np
import pandas as pd

from pgmpy_ctbn import (
    ContinuousTimeBayesianNetwork,
    ExactInference,
    PenalizedMLEstimator,
    TabularCIM,
    read_trajectories,
)

# %% [markdown]
# ## A common cause that nobody recorded
#
# Storms set off two alarms, which have nothing else to do with each other. The log lacks the
# storms.

# %%
calm, stormy = [[0, 0.1], [2, 0]], [[0, 3], [2, 0]]
storm = TabularCIM("storm", 2, [[0, 0.1], [0.3, 0]])
alarms = [TabularCIM(name, 2, [calm, stormy], ["storm"], [2]) for name in ("flood", "power")]
truth = ContinuousTimeBayesianNetwork.from_cims([storm, *alarms])
weather = truth.simulate(duration=1500, seed=0)
blind = PenalizedMLEstimator(solver="newton").fit(weather.drop(columns="storm"))
blind

# %% [markdown]
# **Exercise 1.** Learn again with the storms in the log. Then switch the flood alarm off for good
# with `model.do({"flood": 0})`, in `truth` and in `blind.model_`. What does each say about the
# long-run share of power alarms?

# %% [markdown] tags=["solution"]
# With the storms, the false edges vanish. Without them the model predicts well, as a flood alarm
# shows that there is a storm. But it promises a gain from an intervention that does nothing.

# %% tags=["solution"]
informed = PenalizedMLEstimator(solver="newton").fit(weather)
assert set(informed.causal_graph_.edges) == set(truth.edges)
for name, model in {"truth": truth, "blind": blind.model_}.items():
    before, after = (
        ExactInference(version).stationary_distribution(["power"]).values[1]
        for version in (model, model.do({"flood": 0}))
    )
    assert np.isclose(before, after) == (name == "truth")
    print(f"{name}: {before:.3f} before, {after:.3f} after")

# %% [markdown]
# ## Age
#
# Grey hair and a weak heart both come with age, and neither causes the other. These 3,000 people
# are followed for ten years. For simplicity, their rates are set by their age at entry.

# %%
rng = np.random.default_rng(0)
people = pd.DataFrame({"id": range(3000), "age": rng.uniform(30, 80, 3000), "end": 10.0})
mean_waits = 20 * np.exp(-0.08 * (people["age"] - 55))


def cohort(onsets: dict[str, np.ndarray]) -> pd.DataFrame:
    rows = people[["id"]].assign(**onsets).melt("id", var_name="diagnosis", value_name="time")
    return read_trajectories(rows.query("time < 10"), follow_up=people, covariates=["age"])


ageing = cohort({name: rng.exponential(mean_waits) for name in ("grey hair", "weak heart")})
with warnings.catch_warnings(action="ignore"):
    crude = PenalizedMLEstimator(adjust=None, solver="newton").fit(ageing.drop(columns="age"))
crude.summary()[["parent", "node", "rate_ratio", "lower", "upper", "probability"]]

# %% [markdown]
# **Exercise 2.** The intervals are narrow, and the probabilities are 1. Would more people help?
# Learn again with `covariates=["age"]`.

# %% [markdown] tags=["solution"]
# More people would only narrow the intervals around the wrong answer. An interval allows for
# chance, and not for what the model leaves out. Among people of one age, there is no edge.

# %% tags=["solution"]
adjusted = PenalizedMLEstimator(covariates=["age"], solver="newton").fit(ageing)
assert len(crude.causal_graph_.edges) == 2 and not adjusted.causal_graph_.edges
adjusted.covariate_summary(per={"age": 10})[["node", "per", "rate_ratio", "lower", "upper"]]

# %% [markdown]
# ## Late records
#
# A tumour brings on weight loss within about half a year. Time gives an edge its direction, so the
# learner finds that.

# %%
tumour = rng.exponential(30, 3000)
weight_loss = np.minimum(rng.exponential(50, 3000), tumour + rng.exponential(0.5, 3000))
PenalizedMLEstimator(covariates=["age"], solver="newton").fit(
    cohort({"tumour": tumour, "weight loss": weight_loss})
)

# %% [markdown]
# **Exercise 3.** In real records, weight loss is noted at once, and a tumour is found two years
# after it began. Learn from such records. Could any method tell from this table alone that the
# result is wrong?

# %% [markdown] tags=["solution"]
# The edge turns around. No method could tell, since a true effect of weight loss would give the
# same table. The check of fit only warns that something is amiss. You must know how the records
# were made.

# %% tags=["solution"]
late = PenalizedMLEstimator(covariates=["age"], solver="newton")
late.fit(cohort({"tumour": tumour + 2, "weight loss": weight_loss}))
assert late.causal_graph_.edges["weight loss", "tumour"]["rate_ratio"] > 10
late

# %% [markdown]
# ## Total and direct effects
#
# Here every edge is a cause, and one is still easy to misread. A drug is given at random. It cuts
# the rate of tumours to a quarter, and only a tumour raises the rate of weight loss.

# %%
rng = np.random.default_rng(1)
people["drug"] = rng.integers(2, size=3000)
tumour = rng.exponential(np.where(people["drug"], 40, 10))
weight_loss = np.minimum(rng.exponential(50, 3000), tumour + rng.exponential(2, 3000))
trial = cohort({"tumour": tumour, "weight loss": weight_loss}).drop(columns="age")
trial["drug"] = trial["trajectory"].map(people["drug"])
treated = PenalizedMLEstimator(solver="newton").fit(trial)
treated

# %% [markdown]
# **Exercise 4.** There is no edge from the drug to weight loss. Does the drug prevent weight loss?
# Ask `treated.effect`, with a horizon of five years. Which ratio would a patient want to know?

# %% [markdown] tags=["solution"]
# It does, by preventing tumours. The edge is the direct effect, with the tumour held equal, and
# that is none. A patient cannot hold the tumour equal, and wants the total effect.

# %% tags=["solution"]
effect = treated.effect(trial, "drug", "weight loss", horizons=5)
total, direct = effect.iloc[0], effect.iloc[1]
assert total["upper"] < 0.6 and direct["lower"] < 1 < direct["upper"]
effect

# %% [markdown]
# ## What to take away
#
# An edge is a cause if every common cause is recorded, and the times are those at which things
# happened. The default looks for drift, for differences between subjects, and for hidden causes of
# three variables or more, and its report lists what it found. The rest takes knowledge of the
# field.
