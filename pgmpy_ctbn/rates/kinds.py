"""The kinds of term that `adjust` can name. Every file in `terms/` adds its own."""

import importlib
import pkgutil
from collections.abc import Sequence

from pgmpy_ctbn.rates import terms as folder
from pgmpy_ctbn.rates.terms.course import COURSE
from pgmpy_ctbn.rates.terms.covariate import COVARIATE, covariate_terms
from pgmpy_ctbn.rates.terms.term import FEWEST_JUMPS, TERM_TYPES, Grain, Term
from pgmpy_ctbn.rates.terms.tracked import HIDDEN, VISITS
from pgmpy_ctbn.rates.timeline import Spells

ENTRY = "entry"  # no term: follow-up starts later
ALWAYS_ON = (COVARIATE, VISITS)  # on every transition, whatever they gain

# The order in which terms are fitted and shown. Any other kind comes after these.
_FIRST_KINDS = ("time", "cycle", "subject", "stay", COURSE, HIDDEN, ENTRY, VISITS)

for _module in pkgutil.iter_modules(folder.__path__):
    importlib.import_module(f"{folder.__name__}.{_module.name}")


def factor_names() -> tuple[str, ...]:
    """The words that `adjust` takes."""
    return tuple(dict.fromkeys([*_FIRST_KINDS, *_optional_types()]))


def external_kinds() -> tuple[str, ...]:
    """Those that need no history of jumps, so that every learner can fit them."""
    types = _optional_types()
    return tuple(kind for kind in factor_names() if kind in types and types[kind].is_external)


def symptoms() -> dict[str, str]:
    """For the kinds that an unadjusted fit is checked for, what rates do that need them."""
    types = _optional_types()
    kinds = [kind for kind in factor_names() if kind in types and types[kind].symptom]
    return {kind: types[kind].symptom for kind in kinds}


def optional_terms(spells: Spells, kinds: Sequence[str], grain: Grain) -> list[Term]:
    """The terms of some kinds, with levels that suit these spells."""
    types = _optional_types()
    return [
        term for kind in kinds if kind in types for term in types[kind].candidates(spells, grain)
    ]


def possible_terms(spells: Spells, kinds: Sequence[str], grain: Grain) -> list[Term]:
    """The covariates, and the optional terms if there are enough jumps to show their shapes."""
    terms = covariate_terms(spells)
    if spells.ends_in_jump.sum() >= FEWEST_JUMPS:
        terms += optional_terms(spells, kinds, grain)
    return terms


def _optional_types() -> dict[str, type[Term]]:
    return {found.kind: found for found in TERM_TYPES if found.kind != COVARIATE}
