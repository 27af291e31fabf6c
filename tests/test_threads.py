import inspect
import threading
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import ThreadpoolController

import squall
from squall.threads import OneThread, one_thread


@pytest.fixture
def threads():
    """A function that gives the libraries' counts of threads, which the user has set to 3."""
    import scipy.linalg  # noqa: F401

    pools = ThreadpoolController()
    with pools.limit(limits=3):
        if {pool["num_threads"] for pool in pools.info()} != {3}:
            pytest.skip("this BLAS has no threads to set")
        yield lambda: {pool["num_threads"] for pool in pools.info()}


def test_a_models_code_runs_on_one_thread_and_the_users_limit_returns(threads):
    seen = set()

    def matrices(values):
        seen.update(threads())
        if values["rho"] == 0.25:
            raise KeyboardInterrupt
        return {"transition": values["rho"], "impact": 1.0, "design": 1.0}

    model = squall.state_space(matrices, states=["x"], shocks=["e"], observables=["y"], parameters={"rho": 0.5})
    model = model.with_priors({"rho": squall.Prior("beta", 0.5, 0.1)})
    seen.clear()
    likelihood = squall.Likelihood(model, pd.DataFrame({"y": np.sin(np.arange(12.0))}))
    calls = [likelihood, likelihood.filter, likelihood.smooth, likelihood.gradient, likelihood.log_densities]
    for call in calls:
        call({"rho": 0.6})
        with pytest.raises(KeyboardInterrupt):
            call({"rho": 0.25})
        assert (seen, threads()) == ({1}, {3})
    fit = squall.estimate(likelihood, "mode", starts=2, draws=3, workers=1, progress=False)
    for analysis in (fit.history, fit.forecast, fit.responses, fit.moments, fit.decompose):
        analysis()
    assert (seen, threads()) == ({1}, {3})


def test_overlapping_calls_from_two_threads_leave_the_users_limit(threads):
    entered, may_leave = threading.Event(), threading.Event()

    def work():
        with OneThread():
            entered.set()
            may_leave.wait()

    other = threading.Thread(target=work)
    with OneThread():
        other.start()
        entered.wait()
    may_leave.set()
    other.join()
    assert threads() == {3}


def test_every_public_function_is_limited_unless_it_multiplies_no_matrices():
    plain = {"conditionally_linear", "output_folder", "read_layout", "state_space", "statistic", "us_data", "write_csv"}
    delegating = {"compare", "estimate", "map_draws", "parallel_map", "update", "write_page"}
    functions = {name: getattr(squall, name) for name in squall.__all__ if inspect.isfunction(getattr(squall, name))}
    assert {name for name, function in functions.items() if not hasattr(function, "__wrapped__")} == plain | delegating


@pytest.mark.parametrize("failing", [1, 2, 3, 4])
def test_an_interrupt_while_the_limit_changes_leaves_the_users_own(threads, monkeypatch, failing):
    library, calls = type(ThreadpoolController().lib_controllers[0]), []
    change = library.set_num_threads

    def interrupted(self, count):
        change(self, count)
        calls.append(count)
        if len(calls) == failing:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(library, "set_num_threads", interrupted)
        one_thread(threads)()
    assert calls and threads() == {3}
