# %% [markdown]
# # What a continuous-time Bayesian network is
#
# A Bayesian network says how probable each state of a variable is, given its parents. A CTBN says
# how *fast* the variable jumps between its states, given its parents. Causes act on the future,
# so feedback is no paradox, and the graph may have cycles.

# %%
from pathlib import Path

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, ExactInference, TabularCIM, plotting

output = Path("output")
output.mkdir(exist_ok=True)

# %% [markdown]
# ## Build
#
# Stress spoils sleep, and bad sleep brings stress and headaches. The numbers are invented, and
# count jumps a week. In place of a CPD, each variable has a *conditional intensity matrix* (CIM):
# for each state of its parents, the rate from each state (row) to each other state (column).
# At rate 2, the wait for a jump is exponential with a mean of half a week.

# %%
states = {"stress": ["low", "high"], "sleep": ["good", "bad"], "headache": ["no", "yes"]}
stress = [[[0, 0.3], [2.0, 0]], [[0, 1.5], [0.5, 0]]]  # after good sleep, after bad sleep
sleep = [[[0, 0.2], [3.0, 0]], [[0, 4.0], [0.5, 0]]]  # under low stress, under high stress
headache = [[[0, 0.2], [7.0, 0]], [[0, 3.0], [3.0, 0]]]  # after good sleep, after bad sleep

model = ContinuousTimeBayesianNetwork(
    [("stress", "sleep"), ("sleep", "stress"), ("sleep", "headache")]
)
model.add_cims(
    TabularCIM("stress", 2, stress, ["sleep"], [2], states),
    TabularCIM("sleep", 2, sleep, ["stress"], [2], states),
    TabularCIM("headache", 2, headache, ["sleep"], [2], states),
)
model.check_model()
print(model.get_cims("sleep"))
plotting.plot_graph(model).figure.savefig(output / "stress_graph.png")

# %% [markdown]
# The diagonal was filled in so that each row sums to 0. It is minus the rate of leaving.
#
# ## Simulate
#
# All variables wait at once. The first to jump changes the rates of its children, and the race
# starts again. Each row of the result holds until the next.

# %%
data = model.simulate(duration=20, seed=1)
print(data.head())
plotting.plot_trajectories(data).figure.savefig(output / "stress_timeline.png")

# %% [markdown]
# ## Query
#
# Evidence has a time, and informs both what follows it and what came before. Someone starts calm
# and rested, and reports a headache in week 3. How did they sleep in the days before?

# %%
evidence = {0: {"stress": "low", "sleep": "good"}, 3: {"headache": "yes"}}
engine = ExactInference(model)
print(engine.query(["sleep"], time=2.8, evidence=evidence))
ax = plotting.plot_probabilities(engine, list(states), duration=6, evidence=evidence)
ax.figure.savefig(output / "stress_probabilities.png")

# %% [markdown]
# ## Intervene
#
# Seeing is not doing. `do` holds a variable in a state and cuts the edges into it. Preventing
# headaches does nothing for stress, though the two go together. Good sleep breaks the cycle.

# %%
for name, changed in {
    "as things are": model,
    "headaches prevented": model.do({"headache": "no"}),
    "good sleep ensured": model.do({"sleep": "good"}),
}.items():
    weeks = ExactInference(changed).expected_time({"stress": "high"}, time=52)
    print(f"{name}: {weeks:.1f} weeks of high stress in a year")
