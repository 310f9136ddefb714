"""Rates for a known graph from snapshots, with the errors of recording and the first states."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np

from pgmpy_ctbn.dynamics.start import Conditional, Start
from pgmpy_ctbn.snapshots import expectation
from pgmpy_ctbn.snapshots.chain import fits_in
from pgmpy_ctbn.snapshots.diagnosis import NOT_CONVERGED, blurred_errors, troubles_of
from pgmpy_ctbn.snapshots.expectation import LEAST_INFORMATION, TOO_FAST, Expectation
from pgmpy_ctbn.snapshots.likelihood import Likelihood, fastest_visible_rate
from pgmpy_ctbn.snapshots.monte_carlo import monte_carlo_em
from pgmpy_ctbn.snapshots.nuisance import FirstStates, never_impossible
from pgmpy_ctbn.snapshots.posterior import (
    ParameterGroup,
    Posterior,
    Tick,
    covariance_from,
    nuisance_groups,
)
from pgmpy_ctbn.snapshots.tables import Problem, Tables, ratio

NO_JUMPS = 0.01  # a rate that explains fewer jumps than this is at its boundary
_TOLERANCE = 1e-7  # in log-likelihood, which leaves each rate within 1/2000 of its standard error
# Joint states. Further neighbours tell little, and a larger family takes minutes.
_STATES_OF_A_NEIGHBOURHOOD, _MOST_STATES_OF_A_FAMILY = 32, 512


class NodeEstimate(NamedTuple):
    """The tables are (configurations, card, card)."""

    rates: np.ndarray
    jumps: np.ndarray  # that are expected given the snapshots
    exposure: np.ndarray
    log_errors: np.ndarray  # standard errors of the log rates, if they were asked for
    errors: np.ndarray  # of recording
    start: Conditional
    first_chances: np.ndarray  # the margin of `start`
    are_errors_blurred: bool
    trouble: str


def fit_snapshots(
    problem: Problem, rng: np.random.Generator, tick: Tick, with_errors: bool = False
) -> list[NodeEstimate]:
    """Each independent part of the network is fitted by itself: exactly, if it is small."""
    estimates = {}
    for nodes in problem.independent_parts():
        part = problem.of(nodes)
        if fits_in(problem.snapshots.space, nodes, expectation.MAX_STATES_FOR_EXACT_STEP):
            found = _fit_exactly(part, tick, with_errors)
        else:
            found = _fit_by_sampling(part, rng, tick, with_errors)
        for node, local in zip(nodes, found):
            parents = tuple(nodes[u] for u in local.start.parents)
            estimates[node] = local._replace(start=Conditional(node, parents, local.start.table))
    return [estimates[node] for node in sorted(estimates)]


def fit_nuisance(problem: Problem, tick: Tick) -> tuple[list[np.ndarray], Start, list[bool]]:
    """The errors of recording, the first states, and which errors the data cannot identify.

    Each node's come from an exact fit of its neighbourhood, since EM would crawl towards them.
    """
    snapshots, known = problem.snapshots, list(problem.known_start)
    errors, blurred = list(snapshots.errors), [False] * len(problem.parents)
    conditionals = never_impossible(known)
    for node, codes in enumerate(snapshots.frame.codes):
        is_known = any(given.node == node for given in known)
        is_seen = codes[snapshots.frame.bounds[:-1]].min() >= 0 and not snapshots.is_noisy[node]
        is_estimated = snapshots.estimates_errors and snapshots.is_noisy[node]
        if is_estimated or not (is_known or is_seen):
            local = _fit_around(problem, node, tick, with_errors=False)
            errors[node], blurred[node] = local.errors, local.are_errors_blurred
            chances = local.first_chances
        else:
            counted = FirstStates(snapshots.of([node]), [], [[]])
            chances = counted.marginal(counted.origin, 0)
        if not is_known:
            conditionals.append(Conditional(node, (), chances))
    return errors, Start(snapshots.space, conditionals), blurred


def _fit_exactly(problem: Problem, tick: Tick, with_errors: bool) -> list[NodeEstimate]:
    snapshots, tables, (prior_jumps, prior_time) = problem.snapshots, Tables(problem), problem.prior
    first_states = FirstStates(snapshots, problem.known_start, _without_cycles(problem.graph))
    likelihood = Likelihood(snapshots, tables.process(tables.start), first_states)
    positions, n_rates = tables.positions(likelihood.chain), len(tables.start)
    rates = ParameterGroup(np.arange(len(positions)), np.eye(n_rates)[positions], np.zeros(n_rates))
    groups = [rates, *nuisance_groups(likelihood, error_precision=0.0)]
    posterior = Posterior(likelihood, groups, (prior_jumps, prior_time * tables.start))
    top, converged = posterior.maximise(np.zeros(posterior.bounds[-1]), _TOLERANCE, tick)

    sums = top.evaluation.expected
    jumps, exposure = (
        np.bincount(positions, column[: len(positions)], n_rates) + imaginary
        for column, imaginary in ((sums.counts, prior_jumps), (sums.at_risk, prior_time))
    )
    log_errors = np.full(len(top.theta), np.inf)
    if with_errors:
        # A parameter at its boundary counts as known.
        is_inside = np.diag(posterior.curvature(top)) > NO_JUMPS / 10
        is_inside[:n_rates] = jumps > NO_JUMPS
        information = posterior.observed_information(top, is_inside)
        log_errors[is_inside] = np.sqrt(np.diag(covariance_from(information)))
    *_, error_logits, start_logits = likelihood.split(top.coordinates)
    starts = {table.node: table for table in first_states.conditionals(start_logits)}
    nodes = range(len(problem.parents))
    return list(
        map(
            NodeEstimate,
            *map(tables.split, (ratio(jumps, exposure), jumps, exposure, log_errors[:n_rates])),
            likelihood.errors.matrices(error_logits),
            [starts[node] for node in nodes],
            [first_states.marginal(start_logits, node) for node in nodes],
            blurred_errors(posterior, top),
            troubles_of(likelihood, top, converged),
        )
    )


def _fit_by_sampling(
    problem: Problem, rng: np.random.Generator, tick: Tick, with_errors: bool
) -> list[NodeEstimate]:
    errors, start, blurred = fit_nuisance(problem, tick)
    snapshots, tables = problem.snapshots.with_errors(errors), Tables(problem)
    expect = Expectation(snapshots, tables.process(tables.start), start, rng)
    ceiling, statistics, trouble = fastest_visible_rate(snapshots), np.zeros((2, 0)), ""
    if len(tables.start):
        statistics, converged = monte_carlo_em(expect, tables, ceiling, tick)
        trouble = "" if converged else NOT_CONVERGED
        shares = expect.information(tables.process(ratio(*statistics)))
        if ratio(*statistics).max() > 0.9 * ceiling or shares.min() <= LEAST_INFORMATION:
            trouble = TOO_FAST
    starts, estimates = {table.node: table for table in start.conditionals}, []
    columns = map(tables.split, (ratio(*statistics), *statistics))
    for node, (rates, jumps, exposure) in enumerate(zip(*columns)):
        spread = np.full(rates.shape, np.inf)
        if with_errors:
            spread = _fit_around(problem, node, tick, with_errors).log_errors
        nuisance = errors[node], starts[node], starts[node].table, blurred[node]
        estimates.append(NodeEstimate(rates, jumps, exposure, spread, *nuisance, trouble))
    return estimates


def _fit_around(problem: Problem, node: int, tick: Tick, with_errors: bool) -> NodeEstimate:
    """An exact fit of the node with those nearest to it, which tell the most about its jumps."""
    space, nodes = problem.snapshots.space, {node}
    if with_errors:
        nodes.update(problem.parents[node], problem.snapshots.stoppers)
    if not fits_in(space, nodes, _MOST_STATES_OF_A_FAMILY):
        raise ValueError(
            f"{space.variables[node]!r} and its parents have too many joint states for the exact "
            "likelihood of snapshots. Use fewer parents, or merge states."
        )
    for other in (*problem.snapshots.stoppers, *_nearest(problem.graph, node)):
        if fits_in(space, {*nodes, other}, _STATES_OF_A_NEIGHBOURHOOD):
            nodes.add(other)
    return _fit_exactly(problem.of(sorted(nodes)), tick, with_errors)[sorted(nodes).index(node)]


def _nearest(graph: nx.DiGraph, node: int) -> Iterator[int]:
    near = [*graph.predecessors(node), *graph.successors(node)]
    yield from near
    yield from (parent for other in near for parent in graph.predecessors(other))


def _without_cycles(graph: nx.DiGraph) -> list[list[int]]:
    """Each node's parents, less those that would close a cycle."""
    kept = nx.empty_graph(len(graph), nx.DiGraph)
    for parent, node in sorted(graph.edges):
        if not nx.has_path(kept, node, parent):
            kept.add_edge(parent, node)
    return [sorted(kept.predecessors(node)) for node in kept]
