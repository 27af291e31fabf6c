"""How often a model with constraints has zero likelihood because no regimes are consistent with the data.

Samplers reject such draws like any other of zero density. So the shares are measured afterwards, on draws from the
prior, and on draws from the Gaussian with the posterior's mean and covariance, which is where samplers propose.
"""

from dataclasses import replace

import numpy as np

from squall.errors import FilterError, SolutionError
from squall.filters.piecewise.filter import InconsistentRegimes
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.samplers.posterior import Posterior
from squall.inference.samplers.session import keyed_rng
from squall.linalg.jit import Floats
from squall.linalg.roots import principal_root
from squall.progress import tracked

_DRAWS, _KEY = 400, 60
_NOTEWORTHY = 0.1


def with_lost_shares(posterior: Posterior, likelihood: Likelihood) -> Posterior:
    """The posterior with `inconsistent_share` and `inconsistent_share_of_prior` among its diagnostics."""
    prior, rng, draws = likelihood.prior, keyed_rng(posterior.seed or 0, _KEY), posterior.draws.to_numpy()
    root = principal_root(np.atleast_2d(np.cov(draws.T, ddof=0)))
    near = draws.mean(axis=0) + rng.standard_normal((_DRAWS, len(root))) @ root.T
    share, date = _lost(likelihood, near[((prior.lower < near) & (near < prior.upper)).all(axis=1)])
    shares = {"inconsistent_share": share}
    if not prior.missing:
        shares["inconsistent_share_of_prior"] = _lost(likelihood, prior.sample(rng, _DRAWS))[0]
    warning = (
        f"No regimes are consistent with the data at {share:.0%} of the draws around the posterior, most often in "
        f"{date}. They have zero likelihood, which may shape the posterior. To see whether it does, estimate again "
        "with --periodic."
    )
    return replace(posterior, diagnostics={**posterior.diagnostics, **shares}).warned([warning] * (share > _NOTEWORTHY))


def _lost(likelihood: Likelihood, draws: Floats) -> tuple[float, str]:
    """Their share of the draws at which the model has a solution, and the date at which most of them fail."""
    solved, periods = 0, []
    for draw in tracked("Draws without consistent regimes", draws.tolist()):
        try:
            likelihood.log_densities(dict(zip(likelihood.prior.names, draw, strict=True)))
        except InconsistentRegimes as error:
            periods.append(error.period or 0)
        except (SolutionError, FilterError):
            continue
        solved += 1
    return len(periods) / max(solved, 1), str(likelihood.dates[int(np.bincount(periods, minlength=1).argmax())])
