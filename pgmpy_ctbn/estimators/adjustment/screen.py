"""A quick look at each transition's residuals, for the factors that it may need."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import tabulate
from pgmpy_ctbn.estimators.adjustment.factor import Factor, Risk
from pgmpy_ctbn.estimators.adjustment.glance import SINCE_ENTRY, STAY, TIME, Glance, glance
from pgmpy_ctbn.estimators.adjustment.plan import FEWEST_JUMPS, Jump, Plan
from pgmpy_ctbn.estimators.adjustment.subject import SUBJECT, can_differ, gamma_gains
from pgmpy_ctbn.estimators.task import NodeFit, fitted_rates

Key = tuple[str, Any]  # of a factor
Prices = dict[Key, float]

_LEAST_PRICE = 3.0
_SUSPECT = 2.5  # the gain at a glance from which a transition is screened in full


class Sign(NamedTuple):
    """Rough log Bayes factors for one factor on one transition."""

    jump: Jump
    key: Key
    gain: float  # beside the parents
    rival_gain: float  # in place of the weakest parent, which may only stand in for it


def screen_node(plan: Plan, log: EventLog, node: int, fit: NodeFit) -> list[Sign]:
    table, pieces = tabulate(log, node, fit.parents)
    rates, weakest = (
        fitted_rates(fit, table, log.space.cards[[node, *fit.parents]]),
        weakest_gain(fit),
    )
    signs, suspects, counts = list[Sign](), set[Jump](), log.jump_counts(node)
    needs_screen = bool(plan.timeline.covariates or (plan.periods and "cycle" in plan.kinds))
    for source, target in np.argwhere(counts >= FEWEST_JUMPS).tolist() if not needs_screen else ():
        at_risk = table.states[0] == source
        stay = table.exposure[at_risk, 0].sum() / counts[source].sum()
        own = np.where(at_risk, rates[:, target], -1.0)
        seen = glance(plan.axes(log), log, node, pieces, own, target, stay)
        rough = list(_rough_signs(plan, (source, target), seen, weakest))
        if any(max(sign.gain, sign.rival_gain) > _SUSPECT for sign in rough):
            suspects.add((source, target))
        else:
            signs += rough
    for jump, risk in plan.risks(log, node, table, pieces) if suspects or needs_screen else ():
        if jump in suspects or needs_screen:
            own = rates[risk.spells.cells, jump[1]]
            signs += [
                look_for(factor, jump, risk, own, 1.0, weakest) for factor in plan.factors(risk)
            ]
    return signs


def _rough_signs(plan: Plan, jump: Jump, seen: Glance, weakest: float) -> Iterator[Sign]:
    gains = seen.gains.tolist()
    if "time" in plan.kinds:
        yield Sign(jump, ("time", "time"), gains[TIME][0], gains[TIME][1] - weakest)
    if "time" in plan.kinds and plan.timeline.is_staggered:
        beside, alone = gains[SINCE_ENTRY]
        yield Sign(jump, ("time", "time since entry"), beside, alone - weakest)
    if "subject" in plan.kinds and can_differ(seen.subject_jumps):
        beside, alone = gamma_gains(seen.subject_jumps, seen.subject_expected).tolist()
        yield Sign(jump, SUBJECT, beside, alone - weakest)
    if "stay" in plan.kinds and seen.n_later_jumps >= FEWEST_JUMPS:
        yield Sign(jump, ("stay", "stay"), gains[STAY][0], -np.inf)


def look_for(
    factor: Factor,
    jump: Jump,
    risk: Risk,
    rates: np.ndarray,
    weights: np.ndarray | float,
    weakest_parent: float,
) -> Sign:
    """`rates` are the parents' in each spell, and `weights` those of the factors that are on."""
    if factor.kind == "covariate":
        return Sign(jump, factor.key, np.inf, np.inf)
    # Without its parents, a node's stays never look exponential.
    may_be_rival = weakest_parent < np.inf and factor.kind != "stay"
    both = np.empty((1 + may_be_rival, len(rates)))
    both[:] = weights
    both[0] *= rates
    gains = factor.quick_gains(risk, both)
    return Sign(jump, factor.key, float(gains[0]), float(gains[-1]) - weakest_parent)


def weakest_gain(fit: NodeFit) -> float:
    return max(min(fit.score_gains.values(), default=np.inf), 0)


def clearest(signs: list[Sign], prices: Prices) -> Sign | None:
    """Of the signs that pass their price, the one with the most evidence beside the parents."""
    passing = [own for own in signs if max(own.gain, own.rival_gain) > prices[own.key]]
    return max(passing, key=lambda own: own.gain - prices[own.key], default=None)


def first_factors(signs: list[Sign], prices: Prices) -> dict[Jump, set[Key]]:
    """What each transition starts with: its covariates, and its clearest other factor."""
    own_signs, keys = defaultdict(list), defaultdict(set)
    for sign in signs:
        if sign.key[0] == "covariate":
            keys[sign.jump].add(sign.key)
        else:
            own_signs[sign.jump].append(sign)
    for jump, own in own_signs.items():
        if best := clearest(own, prices):
            keys[jump].add(best.key)
    return dict(keys)


def learn_prices(signs: Sequence[list[Sign]]) -> Prices:
    """The log odds against each factor on a transition. They fall as more transitions need it."""
    every = [sign for own in signs for sign in own]
    n_tried = Counter(sign.key for sign in every)
    strict = {key: _LEAST_PRICE + np.log(count + 1) for key, count in n_tried.items()}
    n_clear = Counter(sign.key for sign in every if sign.gain > strict[sign.key])
    return {
        key: max(price - np.log1p(np.exp(_LEAST_PRICE) * n_clear[key]), _LEAST_PRICE)
        for key, price in strict.items()
    }
