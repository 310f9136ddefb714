"""The variables between the cause and the outcome, and the paths through them."""

from collections.abc import Iterator
from itertools import pairwise

import networkx as nx
import numpy as np

from pgmpy_ctbn.estimators.effects.columns import record_with
from pgmpy_ctbn.estimators.effects.fitting import CAUSE, OUTCOME, log_ratios, parents_of, regress
from pgmpy_ctbn.estimators.effects.ratios import ONSET
from pgmpy_ctbn.estimators.effects.study import Study
from pgmpy_ctbn.estimators.records.regression import RecordRegression
from pgmpy_ctbn.records.record import Record

_MOST_FOLLOWED = 8  # other variables; each doubles the joint states of a forecast
_CLEAR_Z_SCORE = 2.5  # of a link that is worth naming; chance gives one in eighty
_LONGEST_PATH, _MOST_PATHS = 3, 4  # that a reader can take in


def network_record(study: Study, direct: RecordRegression) -> Record:
    """With the changing variables that best foretell the outcome. The rest stay as at entry."""
    number, frame = direct.design.transitions.index(ONSET), study.frame
    clarity = {
        place: abs(np.divide(*log_ratios(direct, number, OUTCOME + 1 + place))).max()
        for place, variable in enumerate(study.others)
        if variable.changes(frame)
    }
    followed = sorted(sorted(clarity, key=clarity.__getitem__)[-_MOST_FOLLOWED:])
    fixed = {x.name: x.at_entry(frame) for i, x in enumerate(study.others) if i not in followed}
    variables = [study.cause, study.outcome, *(study.others[place] for place in followed)]
    variables += [study.ending] if study.ending else []
    return record_with(frame, variables, frame.covariates | fixed)


def clear_links(study: Study, record: Record) -> nx.DiGraph:
    """Each has the `ratio` and the `z_score` of its clearest effect, towards later states."""
    regression = regress(study, record, range(len(record.frame.space)), study.robust_sample)
    links = nx.DiGraph()
    links.add_nodes_from(range(len(record.frame.space)))
    for number, (node, source, target) in enumerate(regression.design.transitions):
        for parent in parents_of(record, node):
            for value, error in zip(*log_ratios(regression, number, parent)):
                known = links.edges.get((parent, node), {}).get("z_score", _CLEAR_Z_SCORE)
                if (z_score := abs(value) / error) > known:
                    ratio = float(np.exp(value))
                    links.add_edge(
                        parent, node, ratio=ratio, z_score=z_score, is_back=target < source
                    )
    return links


def paths_in_words(record: Record, links: nx.DiGraph) -> Iterator[str]:
    """From the cause to the outcome, with the clearest first."""
    paths = [
        [(edge[1], links.edges[edge]) for edge in pairwise(path)]
        for path in nx.all_simple_paths(links, CAUSE, OUTCOME, _LONGEST_PATH)
    ]
    names = record.frame.space.variables
    paths.sort(key=lambda path: -min(link["z_score"] for _, link in path))
    for path in paths[:_MOST_PATHS]:
        steps = (
            f"{names[node]} (×{link['ratio']:.3g}{' on the way back' * link['is_back']})"
            for node, link in path
        )
        yield " → ".join([str(names[CAUSE]), *steps])


def confounders(record: Record, links: nx.DiGraph) -> list[str]:
    """The changing variables that set the cause off, and that also drive the outcome."""
    names = record.frame.space.variables
    return [
        str(names[node])
        for node in links.predecessors(CAUSE)
        if node != OUTCOME and links.has_edge(node, OUTCOME)
    ]
