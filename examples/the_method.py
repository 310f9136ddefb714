# %% [markdown]
# # The paper's method, step by step
#
# Shpak, Miasojedow and Rejchel learn a graph by assuming that every variable may depend on every
# other, and letting an l1 penalty remove the edges that the data does not need. Here it is done
# by hand for one transition: X3 jumping from 0 to 1, in the chain X1 → X2 → ... → X6.

# %%
from pathlib import Path

import cvxpy as cp
import numpy as np

from pgmpy_ctbn import PenalizedMLEstimator, TabularCIM, example_models, metrics, plotting

output = Path("output")
output.mkdir(exist_ok=True)
duration = 20
data = example_models.m1(6, seed=0).simulate(duration, seed=2)

# %% [markdown]
# ## 1. Counts
#
# The likelihood needs two numbers for each configuration c of the other variables: the time t(c)
# that X3 spent in state 0, and the number n(c) of its jumps to 1.

# %%
states = data.drop(columns=["trajectory", "time"]).astype(int)
rows = states.assign(t=data["time"].diff().shift(-1), n=states["X3"].shift(-1)).iloc[:-1]
others = [name for name in states if name != "X3"]
cells = rows[rows["X3"] == 0].groupby(others, as_index=False)[["t", "n"]].sum()
print(cells.head())
Z, t, n = cells[others].to_numpy(), cells["t"].to_numpy(), cells["n"].to_numpy()

# %% [markdown]
# ## 2. The cone programme
#
# Let the log rate be linear in the others' states: log q(c) = θ₀ + θ·Z(c). Then minus the
# log-likelihood is Σ t(c) q(c) − n(c) log q(c), a Poisson regression. It is convex, and cvxpy
# writes each exponential as a constraint to the exponential cone.

# %%
intercept, theta, penalty = cp.Variable(), cp.Variable(len(others)), cp.Parameter(nonneg=True)
log_rates = intercept + Z @ theta
loss = (t @ cp.exp(log_rates) - n @ log_rates) / duration
problem = cp.Problem(cp.Minimize(loss + penalty * cp.norm1(theta)))

# %% [markdown]
# ## 3. The path
#
# At λ_max every coefficient is 0. As λ falls, they come in one by one, the real parent first.

# %%
largest = abs((t * n.sum() / t.sum() - n) @ Z).max() / duration
path = []
for penalty.value in largest * np.geomspace(1, 0.01, 100):
    problem.solve("CLARABEL")
    coef = np.where(abs(theta.value) > 1e-3, theta.value, 0)  # the solver's zeros are not exact
    path.append((float(intercept.value), coef))

# %% [markdown]
# ## 4. BIC chooses λ, and GIC a threshold
#
# Both trade fit against the number of coefficients. GIC charges more, as it accounts for all
# 2d(d − 1) coefficients that the network could have.


# %%
def criterion(baseline: float, coef: np.ndarray, price: float) -> float:
    logs = baseline + Z @ coef
    return n.sum() * (t @ np.exp(logs) - n @ logs) / duration + price * np.count_nonzero(coef)


baseline, after_bic = min(path, key=lambda point: criterion(*point, np.log(n.sum())))
thresholded = [np.where(abs(after_bic) > delta, after_bic, 0) for delta in [0, *abs(after_bic)]]
by_hand = min(thresholded, key=lambda coef: criterion(baseline, coef, np.log(2 * 6 * 5)))
print("after BIC:", dict(zip(others, after_bic.round(3).tolist())))
print("after GIC:", dict(zip(others, by_hand.round(3).tolist())))

# %% [markdown]
# The estimator does this for every transition, and agrees.

# %%
learner = PenalizedMLEstimator(selection="bic-gic").fit(data)
by_estimator = learner.coef_.query("node == 'X3' and from_state == 0")
print(by_estimator)
np.testing.assert_allclose(by_estimator["coef"], by_hand[by_hand != 0], atol=1e-3)
plotting.plot_path(learner, "X3", (0, 1)).figure.savefig(output / "path.png")

# %% [markdown]
# ## Where it fails, and what the default does
#
# The criteria multiply the log-likelihood by jumps / time, so the answer changes with the unit of
# time. And log rates must be additive. Below, a lamp follows two switches, as on a staircase: it
# is on when they differ. Neither switch has any effect on average, so the lasso cannot see them.
#
# The default, `selection="refit"`, uses short paths only to propose parents, and screens pairs as
# well. It then searches for the parent set with the best marginal likelihood, in which the unit
# of time cancels and parents may interact.

# %%
off, on = [[0, 1], [9, 0]], [[0, 9], [1, 0]]
truth = example_models.m1(6, seed=0)
truth.add_edges_from([("upstairs", "lamp"), ("downstairs", "lamp")])
truth.add_cims(
    TabularCIM("upstairs", 2, [[0, 1], [1, 0]]),
    TabularCIM("downstairs", 2, [[0, 1], [1, 0]]),
    TabularCIM("lamp", 2, [off, on, on, off], ["upstairs", "downstairs"], [2, 2]),
)
data = truth.simulate(200, seed=0)
for selection in ("bic-gic", "refit"):
    for unit in (0.01, 100, 1):
        learner = PenalizedMLEstimator(selection=selection, solver="newton")
        graph = learner.fit(data.assign(time=data["time"] * unit)).causal_graph_
        scores = metrics.compare(truth, graph)
        print(f"{selection}, times × {unit}: power {scores['power']:.2f}, FDR {scores['fdr']:.2f}")
    plotting.plot_comparison(truth, graph).figure.savefig(output / f"{selection}.png")
