import math

import numpy as np
import pytest
from hypothesis import given

from pgmpy_ctbn.estimators.evidence import Evidence
from pgmpy_ctbn.estimators.selection.priors import first_prior, learn_priors
from tests import reference


def sure_of(n_parents, family=0):
    """A node's log factors, if its data leaves no doubt."""
    factors = np.full((n_parents + 2, 5), -500.0)
    factors[n_parents, family] = 500
    return factors


def learn(log_factors, n_candidates=1000):
    return learn_priors(np.full(len(log_factors), n_candidates), log_factors)


def test_the_first_prior_is_geometric_in_size_and_uniform_within_a_size():
    chances = [0.6**k * 0.4 / math.comb(100, k) for k in range(6)]
    np.testing.assert_allclose(first_prior(100).penalties[:6], np.log(chances[0]) - np.log(chances))


def test_every_parent_has_a_price_however_few_the_candidates():
    assert np.diff(first_prior(3).penalties) == pytest.approx([2, 2, 2])


def test_sure_nodes_update_the_prior_by_counting():
    # The last node sees 20 others without parents and 10 with one, all of the third family.
    prior = learn([sure_of(0)] * 20 + [sure_of(1, family=2)] * 10 + [sure_of(0)])[-1]
    has_one, has_two = (9 + 10) / (15 + 30), 9 / (15 + 10)
    odds_of_a_set = has_one * (1 - has_two) / 1000 / (1 - has_one)
    assert prior.penalties[1] == pytest.approx(-np.log(odds_of_a_set))
    assert prior.weights == pytest.approx([2, 2, 12, 2, 0.25])


def test_a_node_that_could_try_no_parent_says_nothing():
    others = [sure_of(1)] * 3
    assert learn([*others, np.zeros((1, 5))])[0] == learn(others)[0]


def test_a_node_alone_keeps_the_first_prior():
    assert learn([sure_of(2)])[0].penalties == pytest.approx(first_prior(1000).penalties[:4])


@given(reference.seeds)
def test_the_order_of_the_nodes_has_no_effect(seed):
    rng = np.random.default_rng(seed)
    factors = [rng.normal(0, 8, (rng.integers(1, 5), 5)) for _ in range(8)]
    for ours, theirs in zip(learn(factors, 7), learn(factors[::-1], 7)[::-1]):
        assert ours.penalties == pytest.approx(theirs.penalties)
        assert ours.weights == pytest.approx(theirs.weights)


def test_families_that_do_not_apply_lose_their_weight():
    evidence = Evidence(np.log(2), np.log(8), -np.inf, -np.inf)
    assert evidence.average([3, 1, 5, 5, 5]) == pytest.approx(np.log((3 * 2 + 8) / 4))
