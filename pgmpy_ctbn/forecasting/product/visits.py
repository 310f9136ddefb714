"""What visits say about each subject's present state, and how likely they are."""

import numpy as np

from pgmpy_ctbn._threads import interruptibly
from pgmpy_ctbn.dynamics.generator import joint_size
from pgmpy_ctbn.forecasting.product.exact import MOST_STATES, JointChain
from pgmpy_ctbn.forecasting.product.rate_model import RateModel
from pgmpy_ctbn.rates.timeline import Spells, Timeline, spells_from
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.terms import cut_gaps

_CELLS_AT_ONCE = 2_000_000  # moves × subjects, which bounds the memory


def filter_visits(
    model: RateModel, snapshots: Snapshots, timeline: Timeline
) -> tuple[np.ndarray, np.ndarray]:
    """The chances (subjects, joint states) at each last row, and each subject's log-likelihood.

    As in the model's own, that is given the cells of the first row that cannot be wrong.
    """
    if joint_size(model.space) > MOST_STATES:
        raise ValueError(
            f"Visits can be followed only up to {MOST_STATES:,} joint states. For a forecast, give "
            "every state in each subject's last row, without misclassification."
        )
    joint = JointChain(model, list(range(len(model.space))), snapshots.exact)
    rates, subjects = joint.move_rates(model.estimate), np.arange(len(timeline.entries))
    n_batches = min(len(subjects) * len(rates) // _CELLS_AT_ONCE + 1, len(subjects))
    batches = np.array_split(subjects, n_batches)
    found = [
        interruptibly(_filter, model, joint, rates, snapshots, timeline, batch) for batch in batches
    ]
    chances, totals = map(np.concatenate, zip(*found))
    return chances, totals


def _filter(
    model: RateModel,
    joint: JointChain,
    rates: np.ndarray,
    snapshots: Snapshots,
    timeline: Timeline,
    subjects: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    chain, (firsts, ends) = joint.chain, (snapshots.frame.bounds[subjects + k] for k in (0, 1))
    variables = range(len(chain.states))

    def shown(variable: int, rows: np.ndarray) -> np.ndarray:
        return np.asarray(snapshots.likelihoods[variable][rows].T[chain.states[variable]])

    chances = model.start.joint()[:, None].clip(1e-300).repeat(len(subjects), axis=1)
    for variable in (variable for variable in variables if not snapshots.is_noisy[variable]):
        chances *= shown(variable, firsts)
    chances, totals = chances / chances.sum(axis=0), np.zeros(len(subjects))
    for visit in range((ends - firsts).max()):
        lanes = np.flatnonzero(firsts + visit < ends)
        rows, now = firsts[lanes] + visit, chances[:, lanes]
        if visit:
            gaps = spells_from(timeline, rows - 1, timeline.times[rows] - timeline.times[rows - 1])
            now, ratios = _across_gaps(model, joint, rates, gaps, now)
        for variable in variables:
            for state in np.unique(entered := snapshots.entries[variable, rows]):
                if state >= 0:  # a jump at the exact time of the row
                    moves = chain.entering[joint.space.slot_bounds[variable] + state]
                    moves, jumped = moves[moves >= 0], entered == state
                    speeds = rates[moves] * ratios[joint.transitions[moves]][:, jumped]
                    flows = now[chain.origins[moves]][:, jumped] * speeds
                    landed = np.zeros((len(now), jumped.sum()))
                    np.add.at(landed, chain.landings[moves], flows)
                    now[:, jumped] = landed
            now *= shown(variable, rows)
        evidence = now.sum(axis=0)
        with np.errstate(divide="ignore"):
            totals[lanes] += np.log(evidence)
        chances[:, lanes] = now / evidence.clip(1e-300)
    return chances.T, totals


def _across_gaps(
    model: RateModel, joint: JointChain, rates: np.ndarray, gaps: Spells, chances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chances just before each gap's end, and the terms' ratios (transitions, gaps) there.

    As in the fit, a gap is cut wherever a clock changes its band.
    """
    numbers, chances = list(range(len(model.rates))), chances.copy()
    clocks = {term.cuts: term for term in model.clock_terms}  # many are alike
    owners, lengths, _ = cut_gaps(gaps, list(clocks.values()))
    places = np.arange(len(owners)) - owners.searchsorted(owners)  # of each slice in its gap
    last_ratios, starts = np.empty((len(numbers), len(gaps.rows))), gaps.starts.copy()
    for place in range(places.max() + 1):
        lanes, times = owners[places == place], lengths[places == place]
        slices = gaps.take(lanes)._replace(starts=starts[lanes], lengths=times)
        last_ratios[:, lanes] = ratios = model.mean_ratios(numbers, slices, model.estimate)[..., 0]
        of_lanes = rates.repeat(len(lanes), axis=1)
        chances[:, lanes] = joint.advance(
            chances[:, lanes], of_lanes, ratios * times, joint.chain.is_unseen
        )
        starts[lanes] += times
    return chances, last_ratios
