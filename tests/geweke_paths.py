"""Geweke's joint-distribution test of the sweeps over a conditionally linear model's parameters and paths.

The prior's paths come from the laws' own draws, which the particle filter uses and the sweeps do not.
"""

import numpy as np
from conditional_models import frame

import squall
from squall import Autoregression, Matrices, Prior, RandomWalk
from squall.inference.samplers.diagnostics import mean_effective_size
from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian
from squall.inference.samplers.hamiltonian.slides import Slide
from squall.inference.samplers.hamiltonian.sweeps import ChainState, Kernel, Stint, run_stint
from squall.inference.samplers.joint_density import JointDensity
from squall.inference.samplers.target import Coordinates

PERIODS = 4
MODEL = squall.conditionally_linear(
    lambda now: Matrices(
        transition=[[now.s]], impact=[[np.exp(now.h / 2)]], design=[[1]], intercept=[0.3], noise_variances=[now.noise]
    ),
    states=["x"],
    shocks=["e"],
    observables=["y"],
    nonlinear=[
        RandomWalk("s", variance="s_step", start=(0.1, 0.2), bounds=(0, 0.8)),
        Autoregression("h", variance="h_step", persistence="rho", intercept=-0.2, bounds=(-np.inf, 0.5)),
    ],
    parameters={
        "s_step": Prior.inverse_gamma(3, 0.15),
        "h_step": Prior.inverse_gamma(4, 1),
        "rho": Prior.beta(3, 3),
        "noise": Prior.inverse_gamma(5, 3),
    },
)


def _features(values, path):
    """Of parameters (parameters, ...) and paths (dates, states, ...)."""
    levels = np.array([entry.prior.cdf(value) for entry, value in zip(MODEL.prior.estimated, values, strict=True)])
    squashed = np.stack([path[:, 0] / 0.4 - 1, np.tanh(path[:, 1])], axis=1)
    moves = np.square(np.diff(squashed, axis=0)).mean(axis=0)
    of_paths = [squashed[0], squashed[-1], (squashed**2).mean(axis=0), moves, moves * levels[:2]]
    return np.concatenate([levels, (levels - 0.5) ** 2, *of_paths])


def _from_the_prior(rng, count):
    values = MODEL.prior.sample(rng, count).T
    named = dict(zip(MODEL.prior.names, values, strict=True))
    path = [[law.first(named, rng.standard_normal(count), rng) for law in MODEL.nonlinear]]
    for _ in range(PERIODS):
        steps = zip(MODEL.nonlinear, path[-1], strict=True)
        path.append([law.draw(last, named, rng.standard_normal(count), rng) for law, last in steps])
    return _features(values, np.array(path)).T


def _simulated(noise, path, rng):
    (s, h), *later = path
    state, rows = rng.normal(0.3 / (1 - s), np.sqrt(np.exp(h) / (1 - s**2))), []
    for s, h in later:
        state = rng.normal(0.3 + s * state, np.exp(h / 2))
        rows.append([rng.normal(state, np.sqrt(noise))])
    return rows


def z_scores(sweeps, seed=0):
    """How far the chain's means are from the prior's, in standard errors."""
    likelihood = squall.Likelihood(MODEL, frame(y=np.arange(PERIODS) / 3))
    rng, coordinates = np.random.default_rng(seed), Coordinates(likelihood.prior)
    density = JointDensity(likelihood, coordinates)
    size, centre = density.parameters, np.concatenate([coordinates.origin, np.zeros(density.size - density.parameters)])
    gaussian = LocalGaussian(centre, np.diag(coordinates.spread), np.ones(density.size - size))
    kernel = Kernel([gaussian], [Slide.none()], [], np.ones(1), False, None)
    state, rows = ChainState(centre, density.calm, np.log([0.4]), np.zeros(density.calm.shape)), []
    for sweep in range(sweeps):
        values = coordinates.values(state.position[:size])
        (path,) = density.given.paths(values, density.latent(state.position, state.indicators))
        rows.append(_features(values, path))
        likelihood._engine._data[:] = _simulated(values[-1], path, rng)
        state = run_stint(likelihood, Stint(state, kernel, coordinates, (seed, 0, 0), range(sweep, sweep + 1), 1))[0]
    chain, direct = np.array(rows[20:]), _from_the_prior(rng, 50 * sweeps)
    variance = chain.var(axis=0) / mean_effective_size(chain[None]) + direct.var(axis=0) / len(direct)
    return (chain.mean(axis=0) - direct.mean(axis=0)) / np.sqrt(variance)
