import numpy as np
import pandas as pd
import pytest

from squall.analysis.bands import QUANTILES, bands


@pytest.mark.parametrize("count", [1, 2, 21, 100])
def test_quantiles_are_numpys_and_a_missing_draw_leaves_none(count):
    draws = np.random.default_rng(count).normal(size=(count, 3, 2))
    draws[0, 1, 1] = np.nan
    found = bands(draws, pd.RangeIndex(3), {"variable": ["a", "b"]}).to_numpy().reshape(3, 2, -1)[..., 2:]
    np.testing.assert_allclose(found, np.moveaxis(np.quantile(draws, QUANTILES, axis=0), 0, -1), atol=1e-14)
