import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import schur

from squall.errors import SolutionError
from squall.solve.sylvester import sylvester


@pytest.mark.parametrize(("size", "triangular"), [(1, False), (40, False), (40, True), (75, True)])
def test_the_result_solves_the_equation(size, triangular):
    rng = np.random.default_rng(size)
    motion, news = rng.normal(size=(size, size)), rng.normal(size=(5, 5))
    motion, news = (0.95 * each / np.abs(np.linalg.eigvals(each)).max() for each in (motion, news))
    motion = schur(motion)[0] if triangular else motion
    forms = rng.normal(size=(5, size, size))
    forms = forms + forms.mT
    solved = forms.reshape(5, -1).T.copy()

    carried = sylvester(solved, news, motion).T.reshape(forms.shape)

    solved = solved.T.reshape(forms.shape)
    assert_allclose(carried, motion.T @ solved @ motion, atol=1e-10)
    assert_allclose(solved, forms + np.tensordot(news, carried, 1), atol=1e-10)


def test_a_series_that_diverges_is_refused():
    with pytest.raises(SolutionError, match="do not converge"):
        sylvester(np.ones((1, 1)), np.ones((1, 1)), np.full((1, 1), 1.01))
