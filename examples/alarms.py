# %% [markdown]
# # From an alarm log to a root cause
#
# Twenty simulated stations lie in a ring. When one loses power, its link drops within seconds, and
# the stations on either side time out. A hot fan has nothing to do with that.

# %%
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from pgmpy_ctbn import PenalizedMLEstimator, plotting, read_trajectories

output = Path("output")
output.mkdir(exist_ok=True)
rng, ring, rows = np.random.default_rng(0), nx.cycle_graph(20), []


def ring_alarm(alarm: str, station: int, second: float) -> None:
    rows.append((station, round(second), alarm))
    if alarm == "power" and rng.random() < 0.9:
        ring_alarm("link down", station, second + 1 + rng.exponential(5))
    for other in ring[station] if alarm == "link down" else ():
        if rng.random() < 0.7:
            ring_alarm("timeout", other, second + 1 + rng.exponential(60))


for alarm, count in {"power": 300, "link down": 100, "timeout": 200, "hot fan": 500}.items():
    for second in rng.uniform(0, 30 * 86_400, count):
        ring_alarm(alarm, int(rng.integers(20)), second)
log = pd.DataFrame(rows, columns=["station", "second", "alarm"]).sort_values("second")

# %% [markdown]
# ## The graph
#
# Alarms are instants: they fire, and have no state. Each edge has a typical delay, here in seconds,
# and says how much of it comes from the neighbours.

# %%
data = read_trajectories(
    log, layout="instants", time="second", variable="alarm", trajectory="station"
)
learner = PenalizedMLEstimator(neighbours=ring).fit(data)
print(learner.summary()[["parent", "node", "probability", "delay", "explained", "via_neighbours"]])
plotting.plot_time_courses(learner).figure.savefig(output / "alarm_courses.png", dpi=110)

# %% [markdown]
# ## One root cause
#
# Take a timeout, and follow its likeliest causes back. A blank cause means that nothing in the log
# brought the event on.

# %%
roots = learner.forecaster_.explain(data).roots.query("variable == 'timeout'")
print("\nTimeouts by their root:", roots["root_variable"].value_counts().to_dict())
one = learner.forecaster_.explain(data, roots.query("steps == 2").head(1))
print(one.causes.drop(columns=["state", "cause_state"]).round(3).to_string(index=False))
