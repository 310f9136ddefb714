"""The E-step for snapshots: exact in a small joint space, and sampled in a large one."""

from collections.abc import Iterator, Sequence

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog, Jumps, find_runs
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.tables import tabulate
from pgmpy_ctbn.data.terminal import is_over
from pgmpy_ctbn.dynamics.generator import joint_size
from pgmpy_ctbn.dynamics.likelihood import table_over
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.factors.base import rates_from
from pgmpy_ctbn.factors.stopped import stopped_at
from pgmpy_ctbn.snapshots.forward_backward import smooth
from pgmpy_ctbn.snapshots.gibbs import Gibbs, StatePath
from pgmpy_ctbn.snapshots.likelihood import PRECISE, parameters_of
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.segments import Segments

MAX_STATES_FOR_EXACT_STEP = 128  # past this, the sampler is quicker
BURN_IN_SWEEPS = 10  # a sweep redraws whole paths, so a few forget the first guess
CAREFUL_SWEEPS = 40  # for statistics that no later iteration averages
LEAST_INFORMATION = 0.03  # as a share of the paths'; less is within the noise of its estimate
TOO_FAST = "some rates are too fast to be seen in snapshots this far apart"
_SPEED_UP = 0.3  # on the log scale: large enough to stand out from sampling noise


class Expectation:
    """Expected counts and exposures given the snapshots, up to any terminal state."""

    def __init__(
        self, snapshots: Snapshots, process: Process, start: Start, rng: np.random.Generator
    ) -> None:
        self._snapshots, self._start = snapshots, start
        self.is_exact = joint_size(process.space) <= MAX_STATES_FOR_EXACT_STEP
        if self.is_exact:
            self._chain = snapshots.chain(process.possible)
            self._segments = Segments.of(snapshots, [])
        else:
            self._gibbs = _burnt_in(snapshots, process, start, rng, BURN_IN_SWEEPS)

    def __call__(self, process: Process, n_sweeps: int) -> EventLog:
        if self.is_exact:
            return self._exactly(process)
        return self._gibbs.event_log(self._samples(_stopped(process, self._snapshots), n_sweeps))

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
                [(time * rates).sum() for rates, time in rates_and_exposures(process, log)]
            )
            followed.append(np.log((jumps + 1e-9) / (usual + 1e-9)))
        return np.clip(1 - (followed[0] - followed[1]) / (2 * _SPEED_UP), LEAST_INFORMATION, 1)

    def _exactly(self, process: Process) -> EventLog:
        """A log with a row for each joint state."""
        chain, space = self._chain, process.space
        parameters = parameters_of(chain, process, self._start, self._snapshots)
        sums = smooth(chain, self._segments, parameters, PRECISE)[1]
        moves = np.flatnonzero(sums.counts[: len(chain.origins)])
        moves = moves[np.lexsort((chain.origins[moves], chain.jumps[chain.transitions[moves], 0]))]
        variables, sources, targets = chain.jumps[chain.transitions[moves]].T
        rows = chain.origins[moves].astype(np.int64)
        bounds = variables.searchsorted(np.arange(len(space) + 1))
        ends = sources.astype(np.int16), targets.astype(np.int16)
        jumps, every = Jumps(bounds, rows, *ends, sums.counts[moves]), range(len(sums.occupancy))
        exposure = sums.occupancy * ~is_over(self._snapshots.terminal, chain.states)
        runs = find_runs(list(chain.states))
        return EventLog.from_runs(space, exposure, runs, jumps, np.isin(every, rows))

    def _samples(self, process: Process, n_sweeps: int) -> Iterator[list[StatePath]]:
        self._gibbs.sweep(process)  # to forget the previous rates
        for _ in range(n_sweeps):
            self._gibbs.sweep(process)
            yield self._gibbs.paths


def rates_and_exposures(process: Process, log: EventLog) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each node, its rates in the cells that the log visits, and the time spent there."""
    for node, (cim, parents) in enumerate(zip(process.cims, process.parents)):
        table = tabulate(log, node, parents)[0]
        yield rates_from(cim, table.states), table.exposure


def crude_process(snapshots: Snapshots, allowed: Sequence[np.ndarray]) -> Process:
    """Independent variables with rates from the changes between snapshots, in the data's unit.

    A transition is possible if it is seen from one snapshot to the next. Where changes may be
    errors or censored, or may need a chain of allowed jumps, every allowed transition is possible.
    """
    frame, cims = snapshots.frame, []
    for node, (codes, mask) in enumerate(zip(frame.codes, allowed)):
        earlier, later = frame.successive_sightings(node)
        card, gaps = len(mask), frame.times[later] - frame.times[earlier]
        counts = np.zeros((card, card))
        np.add.at(counts, (codes[earlier], codes[later]), codes[earlier] != codes[later])
        is_restricted = mask.sum() < card * (card - 1)
        is_noisy = snapshots.is_noisy[node] and counts.any()
        is_censored = (snapshots.labels[node][codes < 0] < len(snapshots.meanings[node]) - 1).any()
        counts += 0.5 * ((is_restricted and counts.any()) or is_noisy or is_censored)
        counts *= mask & ~snapshots.terminal[node][:, None]
        usual_gap = frame.durations.sum() / max(np.count_nonzero(frame.durations), 1) or 1
        exposure = np.bincount(codes[earlier], gaps, card) + usual_gap
        cims.append(table_over(frame.space, node, [], counts / exposure[:, None]))
    return Process(cims)


def draw_paths(snapshots: Snapshots, process: Process, start: Start, n_sweeps: int) -> CodedFrame:
    """Paths between the snapshots. Without sweeps, each variable makes few jumps."""
    # A seed of its own, so that exact fits stay free of chance.
    gibbs = _burnt_in(snapshots, process, start, np.random.default_rng(0), n_sweeps)
    return gibbs.frame([gibbs.paths])


def _burnt_in(
    snapshots: Snapshots, process: Process, start: Start, rng: np.random.Generator, n_sweeps: int
) -> Gibbs:
    stopped = _stopped(process, snapshots)
    gibbs = Gibbs(snapshots, stopped, start, rng)
    for _ in range(n_sweeps):
        gibbs.sweep(stopped)
    return gibbs


def _stopped(process: Process, snapshots: Snapshots) -> Process:
    return Process(stopped_at(process.cims, snapshots.space.marked(snapshots.terminal)))
