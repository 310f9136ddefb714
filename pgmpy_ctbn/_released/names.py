"""Every internal class that a released pickle names, and what stands for it now.

A class that is still where it was stands for itself. Before one of those moves or changes its
fields, give its old name a stand-in here. tests/releases/ has pickles that name them.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

from pgmpy_ctbn._released.stand_ins import (
    Fields,
    OldFinished,
    OldFittedRate,
    OldReport,
    OldSummedFit,
    OldSummedRate,
)
from pgmpy_ctbn.estimators.results.summary import Summary
from pgmpy_ctbn.factors.base import CIMTerm
from pgmpy_ctbn.rates.terms import course, covariate, cycle, drift, stay, subject, term, tracked
from pgmpy_ctbn.readwrite.models.records import Tally

# Modules that are gone.
_GONE: dict[str, dict[str, Any]] = {
    "estimators.reports": {"Report": OldReport, "Summary": Summary},
    "estimators.training": {"Training": Fields, "Finished": OldFinished},
    "rates.course": {"Course": course.Course},
    "rates.covariate": {
        "Groups": covariate.Groups,
        "Interpolated": covariate.Interpolated,
        "Measurement": covariate.Measurement,
    },
    "rates.cycle": {"Cycle": cycle.Cycle},
    "rates.drift": {"Drift": drift.Drift},
    "rates.fitted": {"FittedRate": OldFittedRate},
    "rates.part": {"Curve": term.Curve, "FittedPart": term.FittedTerm},
    "rates.stay": {"Stay": stay.Stay},
    "rates.subject": {"Subject": subject.Subject},
    "rates.tracked": {"Backlog": tracked.Backlog, "HiddenEstimate": tracked.HiddenEstimate},
}
# Names that are gone from modules which remain.
_LEFT: dict[str, dict[str, Any]] = {
    "estimators.task": {"SummedFit": OldSummedFit},
    "factors.base": {"Term": CIMTerm},
    "models.updating": {"Tally": Tally},
    "rates.summed": {"SummedRate": OldSummedRate},
}


def install() -> None:
    for name in _GONE:
        sys.modules[f"pgmpy_ctbn.{name}"] = ModuleType(f"pgmpy_ctbn.{name}")
    for name, classes in (_GONE | _LEFT).items():
        vars(importlib.import_module(f"pgmpy_ctbn.{name}")).update(classes)
