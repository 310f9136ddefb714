"""How much data does the method need? The paper's guarantees, and their practical counterpart."""

from pgmpy_ctbn.theory.guarantees import Guarantees, Range
from pgmpy_ctbn.theory.recovery import recovery_curve

__all__ = ["Guarantees", "Range", "recovery_curve"]
