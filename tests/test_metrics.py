import networkx as nx
import numpy as np
import pytest

from pgmpy_ctbn import metrics
from pgmpy_ctbn.example_models import m1, m2

TRUE = nx.DiGraph([(1, 2), (2, 1), (2, 3), (3, 4)])


@pytest.mark.parametrize(
    ("edges", "expected"),
    [
        (TRUE.edges, [1, 0, 1, 0, 4]),
        ([], [0, 0, 0, 4, 0]),
        ([(1, 2), (2, 3), (3, 4)], [0.75, 0, 6 / 7, 1, 3]),
        ([(1, 2), (2, 1), (3, 2), (3, 4), (4, 3)], [0.75, 0.4, 2 / 3, 2, 5]),
    ],
)
def test_metrics_on_cyclic_graphs(edges, expected):
    assert list(metrics.compare(TRUE, nx.DiGraph(list(edges))).values()) == pytest.approx(expected)


def test_graphs_must_be_directed_and_comparable():
    with pytest.raises(ValueError, match="same nodes"):
        metrics.f1(TRUE, nx.DiGraph([("1", "2")]))
    with pytest.raises(TypeError, match="DiGraph"):
        metrics.f1(TRUE, nx.Graph(TRUE))


def test_the_papers_models():
    chain, tangle = m1(6, seed=0), m2(8, seed=0)
    assert chain.get_cims("X1").values.tolist() == [[[-5, 5], [5, -5]]]
    assert chain.get_cims("X4").values[:, 0, 1].tolist() in ([1, 9], [9, 1])
    assert [degree for _, degree in tangle.in_degree] == [2] * 5 + [0] * 3
    rates = tangle.get_cims("X3").values
    assert rates[:, 0, 1].tolist() in ([1, 1, 1, 9], [9, 9, 9, 1])
    np.testing.assert_array_equal(rates[:, 0, 1] + rates[:, 1, 0], 10)
