"""The one place that knows the pickles of cac8506, f542e81 and 34c6658. Internal.

Those name internal classes, and hold their fields. `names.py` makes every such name importable,
and `upgrades.py` turns what they held into today's state.
"""

from pgmpy_ctbn._pickling import UPGRADES
from pgmpy_ctbn._released import names, upgrades

names.install()
UPGRADES.update(learner=upgrades.of_learner, model=upgrades.of_model, CIM=upgrades.of_cim)

__all__: list[str] = []
