"""Geweke's joint-distribution test, from "Getting it right".

A chain takes turns between one sweep of the sampler and new data from the model. If the sweep is right, the parameters
and the scales keep their prior distribution.
"""

import numpy as np
import pandas as pd

import squall
from squall import Prior
from squall.inference.samplers.diagnostics import mean_effective_size
from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian
from squall.inference.samplers.hamiltonian.proposals import Skewed
from squall.inference.samplers.hamiltonian.slides import Slide
from squall.inference.samplers.hamiltonian.sweeps import ChainState, Kernel, Stint, run_stint
from squall.inference.samplers.joint_density import JointDensity
from squall.inference.samplers.target import Coordinates

PERIODS = 4
# Two correlated shocks behind one series, with part of the prior beyond the edge of determinacy.
MODEL = """
var a p y; varexo e u; parameters rho beta; rho = 0.5; beta = 0.5;
model(linear); a = rho*a(-1) + e; p = beta*p(+1) + 0.3*a; y = a + u; end;
shocks; var e; stderr 1; var u; stderr 0.7; corr e, u = 0.3; end;
varobs y;
estimated_params; rho, beta_pdf, 0.5, 0.2; stderr e, inv_gamma_pdf, 1, 0.4; beta, normal_pdf, 0.8, 0.3; end;
"""
CHANCE = Prior.beta(2, 5)
LAWS = {
    "Gaussian": lambda model: model,
    "dated scales": lambda model: model.with_scales("e", "2", scale=Prior("gamma", 3, 1)),
    "decaying scale": lambda model: model.with_decaying_scale("all", "2", scale=Prior("gamma", 3, 1)),
    "large shocks": lambda model: model.with_large_shocks(scale=4, probability=CHANCE),
    "independent large shocks": lambda model: model.with_large_shocks(
        scale=Prior("gamma", 4, 0.7, 2), probability=CHANCE, law="independent"
    ),
    "volatility": lambda model: model.with_stochastic_volatility("e", persistence=Prior("beta", 0.6, 0.15)),
    "Student-t": lambda model: model.with_student_t("e"),
    "all together": lambda model: LAWS["Student-t"](LAWS["volatility"](LAWS["large shocks"](model))),
}


def _simulated(problem, rng):
    system = problem.system
    state, rows = rng.multivariate_normal(problem.start.mean, problem.start.covariance), []
    for shocks in rng.multivariate_normal([0, 0], system.shock_covariance, PERIODS) * problem.scales:
        variables = system.linear @ np.concatenate([state, shocks])
        state = variables[system.states]
        rows.append(variables[system.observed])
    return rows


def _features(values, paths, prior):
    """Bounded functions of the parameters and the scales, and of their products."""
    levels = np.array([entry.prior.cdf(np.array(value)) for entry, value in zip(prior.estimated, values, strict=True)])
    squashed = [np.tanh(path / 2) for path in paths]
    of_scales = [
        [each.mean(), (each**2).mean(), (each[1:] * each[:-1]).mean(), each.mean() * levels[1]] for each in squashed
    ]
    return np.concatenate([levels, (levels - 0.5) ** 2, *of_scales])


def _from_the_prior(likelihood, rng, count):
    values = likelihood.prior.sample(rng, 2 * count)
    for row in values[np.abs(values[:, likelihood.prior.names.index("beta")]) < 1][:count]:
        laws = likelihood.problem(dict(zip(likelihood.prior.names, row, strict=True))).laws
        # Volatility begins from its stationary distribution, which a long run-in gives.
        spans = [range(60) if law.persistent else range(PERIODS) for law in laws]
        paths = [
            law.future(span, np.zeros((1, len(law.shocks))), rng)[0] for law, span in zip(laws, spans, strict=True)
        ]
        yield _features(row, [path[-PERIODS:] for path in paths], likelihood.prior)


def z_scores(law, sweeps, seed=0):
    """How far the chain's means are from the prior's, in standard errors. It jumps between two made-up modes."""
    likelihood = squall.Likelihood(LAWS[law](squall.loads(MODEL)), pd.DataFrame({"y": np.arange(PERIODS) / 3}))
    rng, coordinates = np.random.default_rng(seed), Coordinates(likelihood.prior)
    density = JointDensity(likelihood, coordinates)
    size, rest = density.correlated, density.size - density.correlated
    centre = np.concatenate([coordinates.origin, np.zeros(density.size - density.parameters)])
    spread = np.concatenate([coordinates.spread, np.ones(size - density.parameters)])
    shift = np.eye(density.size)[1] * 0.3
    gaussians = [
        LocalGaussian(centre + side * shift, np.diag(spread) * (1 + side / 10), np.ones(rest)) for side in (-1, 1)
    ]
    slide = Slide(np.eye(size)[[1]] * spread, np.eye(size)[[1]] / spread, centre[:size])
    proposals = [Skewed.plain(each)._replace(skews=np.linspace(-0.5, 0.7, density.size)) for each in gaussians]
    kernel = Kernel(gaussians, [slide, Slide.none()], proposals, np.array([0.7, 0.3]), True, None)
    if not density.given.latent_names:
        kernel = kernel._replace(tries=3, trajectory_every=3)
    state, rows = ChainState(centre, density.calm, np.log([0.55, 0.45]), np.zeros(density.calm.shape)), []
    for sweep in range(sweeps):
        values = coordinates.values(state.position[: density.parameters])
        paths = density.given.paths(values, density.latent(state.position, state.indicators))
        rows.append(_features(values, paths, likelihood.prior))
        problem = likelihood.problem(dict(zip(likelihood.prior.names, values, strict=True)))
        likelihood._engine._data[:] = _simulated(problem.given(paths), rng)
        state = run_stint(likelihood, Stint(state, kernel, coordinates, (seed, 0, 0), range(sweep, sweep + 1), 1))[0]
    chain, direct = np.array(rows[20:]), np.array(list(_from_the_prior(likelihood, rng, sweeps)))
    variance = chain.var(axis=0) / mean_effective_size(chain[None]) + direct.var(axis=0) / len(direct)
    return (chain.mean(axis=0) - direct.mean(axis=0)) / np.sqrt(variance)
