import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pgmpy_ctbn.rates.bands import Bands
from tests.reference import seeds


@given(seeds, st.booleans(), st.booleans())
def test_bands_against_overlaps_lap_by_lap(seed, is_cyclic, fold):
    rng = np.random.default_rng(seed)
    edges = np.append(0, rng.uniform(0.1, 1, 5).cumsum())
    reach = edges[-1] * (4 if is_cyclic else 0.5)
    starts, lengths = rng.uniform(0, reach, (2, 30))
    lower, upper = (
        side + edges[-1] * np.arange(9)[:, None, None] for side in (edges[:-1], edges[1:])
    )
    overlaps = np.minimum(upper, (starts + lengths)[:, None]) - np.maximum(lower, starts[:, None])
    expected, bands = np.maximum(overlaps, 0).sum(axis=0), Bands(edges, is_cyclic)

    parts, found = bands.cut(starts, lengths, fold), np.zeros(expected.shape)
    np.add.at(found, (parts.spells, parts.bands), parts.lengths)
    assert found == pytest.approx(expected)
    rates, values = rng.random((2, 30)), rng.random(5)
    assert bands.totals(starts, lengths, rates) == pytest.approx(rates @ expected)
    groups = np.arange(30) % 3
    assert bands.exposures(starts, lengths, groups) == pytest.approx(np.eye(3)[groups].T @ expected)
    assert bands.integrals(starts, lengths, values) == pytest.approx(expected @ values)
