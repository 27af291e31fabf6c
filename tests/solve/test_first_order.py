import numpy as np
import pytest
import scipy.linalg

from squall.errors import SolutionError
from squall.linalg.elimination import eliminate
from squall.solve.first_order import FirstOrder
from squall.solve.model import loads

SIZE = 3


def small(equations):
    return loads(f"var x y; varexo e; parameters a; a = 0.5;\nmodel;\n{equations}\nend;")


@pytest.fixture(params=["doubling", "qz"])
def route(request, monkeypatch):
    if request.param == "qz":
        monkeypatch.setattr(FirstOrder, "_by_doubling", lambda *_: None)


@pytest.fixture(scope="module")
def general():
    """Every variable at every date in every equation, with the coefficients as parameters."""
    terms = [[(f"c{t}{i}{j}", f"x{j}({t - 1})") for t in range(3) for j in range(SIZE)] for i in range(SIZE)]
    names = [name for row in terms for name, _ in row]
    equations = "".join("+".join(f"{name}*{term}" for name, term in row) + "= e;" for row in terms)
    values = "".join(f"{name} = 1;" for name in names)
    return loads(f"var x0 x1 x2; varexo e; parameters {' '.join(names)}; {values} model; {equations} end;")


def plain_solution(lagged, current, leads):
    """From the stable subspace of the whole companion pencil, or None without a unique stable solution."""
    zero, one = np.zeros((SIZE, SIZE)), np.eye(SIZE)
    pencil = np.block([[zero, one], [-lagged, -current]]), np.block([[one, zero], [zero, leads]])
    _, _, alpha, beta, _, vectors = scipy.linalg.ordqz(*pencil, sort=lambda top, bottom: abs(top) < abs(bottom))
    if np.count_nonzero(abs(alpha) < abs(beta)) != SIZE or np.linalg.svd(vectors[:SIZE, :SIZE])[1][-1] < 1e-9:
        return None
    transition = vectors[SIZE:, :SIZE] @ np.linalg.inv(vectors[:SIZE, :SIZE])
    return np.hstack([transition, np.linalg.solve(current + leads @ transition, np.ones((SIZE, 1)))])


def test_random_models_match_the_plain_solution(general, route):
    rng, solved = np.random.default_rng(0), 0
    for _ in range(300):
        matrices = rng.normal(size=(3, SIZE, SIZE)) * (rng.random((3, SIZE, SIZE)) < 0.7)
        expected = plain_solution(*matrices)
        values = general.vector({f"c{t}{i}{j}": value for (t, i, j), value in np.ndenumerate(matrices)})
        if expected is None:
            with pytest.raises(SolutionError):
                general.system(values, 1)
        else:
            solved += 1
            np.testing.assert_allclose(general.system(values, 1).linear, expected, atol=1e-9 * np.abs(expected).max())
    assert 50 < solved < 250


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ("x = x(-1) + e; y = a*y(+1) + x;", {"x(-1)": 2, "e": 2}),
        ("x = 1.0000009*x(-1) + e; y = x;", {"x(-1)": 1.0000009, "e": 1}),
        ("x = 3*x(-1) - 3*x(-2) + x(-3) + e; y = a*y(+1) + x;", {"x(-1)": 14, "x(-2)": -20, "x(-3)": 8, "e": 8}),
        # The explosive equation selects among the stable paths of the other, as in the fiscal theory of prices.
        ("x = 2*x(-1) + y; y = 2*y(+1) + e;", {"x(-1)": -1.5, "e": 0.25}),
        ("x = e; y = a*y(+1) + x;", {"e": 1}),
        ("1e-9*x = 1e-9*a*x(-1) + e; 1e12*y = 1e12*a*y(+1) + x;", {"x(-1)": 2e-12 / 3, "e": 4e-3 / 3}),
    ],
)
def test_closed_forms(route, equations, expected):
    assert small(equations).solve().decision_rules.y.drop("Constant").to_dict() == pytest.approx(
        expected, rel=1e-8, abs=0
    )


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (
            "x = a*x(-1) + e; y = 1.25*y(+1) + x;",
            r"indeterminate.*0 roots outside.* 1 forward.*\n  0.8 .*inside\): y\n",
        ),
        ("x = a*x(-1) + e; y = y(+1) + x;", r"indeterminate.*\n  1 .*: y\n"),
        ("x = 1.000002*x(-1) + e; y = a*y(-1);", r"explosive.*\n  1 \(modulus 1, outside\): x\n"),
        ("x = 2*x(-1) + e; y = 2*y(+1);", r"rank condition.*\n  0.5 .*: y\n  2 .*: x\n"),
        (
            "x + y = a*x(-1) + e;\n2*x + 2*y = x(-1);",
            r"singular.*equation 1 \(line 3\) and equation 2 \(line 4\) are coll",
        ),
        ("x = y(+1) + e; x(-1) = y;", "singular"),
        ("x = a*x(-1) + e; y = sqrt(x);", "equation 2 .* no finite derivative by x"),
    ],
)
def test_a_failure_is_explained(route, equations, message):
    with pytest.raises(SolutionError, match=message):
        small(equations).solve()


def test_elimination_matches_numpy_and_reports_a_singular_matrix():
    matrix = np.random.default_rng(0).normal(size=(7, 10))
    expected = np.linalg.solve(matrix[:, :7], matrix[:, 7:])
    assert eliminate(matrix) > 0
    np.testing.assert_allclose(matrix[:, 7:], expected)
    assert eliminate(np.ones((2, 3))) == 0


def test_coefficients_that_overflow_are_told_as_such():
    model = small("x = 0.5*x(-1) + e;\ny = 0.9*y(+1) + a*(x - x(-1));")
    with pytest.raises(SolutionError, match="too large to compute with"):
        model.solve(params={"a": 1e308})
