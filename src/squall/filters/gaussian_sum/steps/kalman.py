"""The Kalman step: a linear model is its own linearisation."""

from typing import NamedTuple

from squall.filters.gaussian_sum.components import Component, Context, FilterPass
from squall.filters.gaussian_sum.recursion import recursion
from squall.filters.gaussian_sum.steps.ranking import allow_for_correlation, choose_combination, predict_all, rank_under
from squall.linalg.jit import inlined, integer, small_entry
from squall.linalg.reference import by_reference


class KalmanStep(NamedTuple):
    """It needs nothing but the sample."""

    rival_margin: float = 0.0

    def filter(self, run: FilterPass) -> int:
        return run_kalman(self, run)


@inlined
def _rank(step: KalmanStep, context: Context, component: Component) -> tuple[float, int]:
    linearisation = context.sample.linearisations[context.sample.linearisation_of[component.period]]
    choose_combination(context, component.period, integer(0))
    ranked = rank_under(linearisation, context, component)
    allow_for_correlation(linearisation, context, component, ranked)
    return ranked


@inlined
def _predict(step: KalmanStep, context: Context, component: Component, combination: int) -> tuple[float, bool]:
    linearisation = context.sample.linearisations[context.sample.linearisation_of[component.period]]
    choose_combination(context, component.period, combination)
    return predict_all(linearisation, context, component), False


@small_entry
def run_kalman(step: KalmanStep, run: FilterPass) -> int:
    return recursion(_rank, _predict, step, by_reference(run))
