"""The E-step for snapshots: exact in a small joint space, and sampled in a large one."""

from collections.abc import Iterator

import networkx as nx
import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import tabulate
from pgmpy_ctbn.dynamics.generator import MAX_EXACT_STATES, joint_size
from pgmpy_ctbn.dynamics.likelihood import table_over
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.start import Start, dependencies
from pgmpy_ctbn.factors.base import rates_from
from pgmpy_ctbn.snapshots.forward_backward import ForwardBackward
from pgmpy_ctbn.snapshots.gibbs import Gibbs, Path
from pgmpy_ctbn.snapshots.observations import Snapshots, successive_sightings

MAX_STATES_FOR_EXACT_STEP = 128  # past this, the sampler is quicker
CAREFUL_SWEEPS = 40
LEAST_INFORMATION = 0.03
TOO_FAST = "some rates are too fast to be seen in snapshots this far apart"
_BURN_IN_SWEEPS = 10
_SPEED_UP = 0.3  # on the log scale
_MOST_JUMPS_PER_GAP = 20


class Expectation:
    """Expected counts and exposures given the snapshots. Unseen first states are uniform."""

    def __init__(self, snapshots: Snapshots, process: Process, rng: np.random.Generator) -> None:
        self.exact: ForwardBackward | None = None
        if joint_size(process.space) <= MAX_STATES_FOR_EXACT_STEP:
            self.exact = ForwardBackward(snapshots)
        else:
            self._gibbs = Gibbs(snapshots, process, Start.uniform(process.space), rng)
            for _ in range(_BURN_IN_SWEEPS):
                self._gibbs.sweep(process)

    def __call__(self, process: Process, n_sweeps: int) -> EventLog:
        if self.exact is not None:
            return self.exact.expect(process)[0]
        return self._gibbs.event_log(self._samples(process, n_sweeps))

    def information(self, process: Process) -> np.ndarray:
        """For each node, the snapshots' share of the information that full paths would hold.

        Speed every rate up. If the snapshots said nothing, the expected jumps would follow in full,
        and if they said everything, not at all. Speed is what they show least, so this is cautious.
        """
        followed = []
        for factor in np.exp([_SPEED_UP, -_SPEED_UP]):
            log = self(process.faster(factor), CAREFUL_SWEEPS)
            jumps = np.array([log.jump_counts(node).sum() for node in range(len(log.space))])
            usual = np.array(
                [(time * own).sum() for own, time in rates_and_exposures(process, log)]
            )
            followed.append(np.log((jumps + 1e-9) / (usual + 1e-9)))
        return np.clip(1 - (followed[0] - followed[1]) / (2 * _SPEED_UP), LEAST_INFORMATION, 1)

    def _samples(self, process: Process, n_sweeps: int) -> Iterator[list[Path]]:
        self._gibbs.sweep(process)  # to forget the previous rates
        for _ in range(n_sweeps):
            self._gibbs.sweep(process)
            yield self._gibbs.paths


def rates_and_exposures(process: Process, log: EventLog) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each node, its rates in the cells that the log visits, and the time spent there."""
    for node, (cim, parents) in enumerate(zip(process.cims, process.parents)):
        table = tabulate(log, node, parents)[0]
        yield rates_from(cim, table.states), table.exposure


def crude_process(snapshots: Snapshots, allowed: list[np.ndarray]) -> Process:
    """Independent variables with rates from the changes between snapshots, in the data's unit.

    A transition is possible if it is seen from one snapshot to the next. Where changes may be
    errors, or may need a chain of allowed jumps, every allowed transition is possible.
    """
    frame, cims = snapshots.frame, []
    for node, (codes, mask) in enumerate(zip(frame.codes, allowed)):
        earlier, later = successive_sightings(frame, node)
        card, gaps = len(mask), frame.times[later] - frame.times[earlier]
        counts = np.zeros((card, card))
        np.add.at(counts, (codes[earlier], codes[later]), codes[earlier] != codes[later])
        is_restricted = mask.sum() < card * (card - 1)
        is_noisy = (snapshots.likelihoods[node][later, codes[later]] < 1).any()
        counts = (counts + 0.5 * ((is_restricted or is_noisy) and counts.any())) * mask
        exposure = np.bincount(codes[earlier], gaps, card) + (gaps.mean() if len(gaps) else 1)
        cims.append(table_over(frame.space, node, [], counts / exposure[:, None]))
    return Process(cims)


def fastest_visible_rate(snapshots: Snapshots) -> float:
    """Snapshots cannot tell faster rates apart, since even close ones look independent."""
    durations = snapshots.frame.durations
    gaps = durations[durations > 0]
    return float(_MOST_JUMPS_PER_GAP / np.quantile(gaps, 0.1)) if len(gaps) else np.inf


def panel_log_likelihood(process: Process, start: Start, snapshots: Snapshots) -> float:
    """The exact log-likelihood, summed over the parts of the network that are independent."""
    total = 0.0
    for nodes in map(sorted, nx.weakly_connected_components(dependencies(process, start))):
        part = process.of(nodes)
        if joint_size(part.space) > MAX_EXACT_STATES:
            raise ValueError(
                f"The likelihood of snapshots is exact only up to {MAX_EXACT_STATES:,} joint "
                f"states, and {len(nodes)} connected variables have more. Score a smaller model."
            )
        total += ForwardBackward(snapshots.of(nodes), start.of(nodes).joint()).log_likelihood(part)
    return total
