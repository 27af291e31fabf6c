"""SMC's forecast of its own length, on the stages of recorded runs."""

import math
from types import SimpleNamespace

import pytest

from squall.inference.samplers.smc.outlook import settling_left
from squall.inference.samplers.smc.sampler import SequentialMonteCarlo

# The parameters, minus the log of each stage's power, and each stage's sweeps.
RUNS = {
    "Smets-Wouters": (
        36,
        "12.38 11.01 10.14 9.40 8.82 8.28 7.80 7.34 6.89 6.43 6.00 5.60 5.18 4.72 4.29 3.93 3.60 3.28 3.00 2.75 "
        "2.51 2.24 1.99 1.77 1.58 1.41 1.24 1.07 0.92 0.77 0.64 0.49 0.32 0.16 0 0 0 0 0",
        "888888888888888888888888888888888855554",
    ),
    "Jermann-Quadrini": (
        31,
        "15.59 13.68 12.54 11.75 11.12 10.55 10.04 9.59 9.15 8.68 8.26 7.86 7.46 7.08 6.69 6.31 5.92 5.54 5.16 "
        "4.76 4.33 4.00 3.69 3.36 3.05 2.73 2.46 2.23 1.98 1.75 1.51 1.29 1.06 0.85 0.67 0.50 0.32 0.15 0 0 0 0 0 "
        "0",
        "88888888888888888888888888888888888888555553",
    ),
    "the small New Keynesian model": (
        13,
        "7.86 6.32 5.00 4.08 3.37 2.79 2.35 1.94 1.56 1.23 0.94 0.67 0.39 0.13 0 0",
        "3343333333333355",
    ),
    "a regression": (
        20,
        "14.64 13.40 12.26 11.56 11.02 10.55 10.11 9.70 9.33 9.01 8.70 8.40 8.09 7.78 7.46 7.14 6.84 6.54 6.23 "
        "5.93 5.62 5.31 5.00 4.70 4.40 4.09 3.79 3.50 3.22 2.93 2.63 2.34 2.04 1.74 1.44 1.14 0.85 0.55 0.25 0 0",
        "45843344333333333333434333333333343333354",
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_the_sweeps_left_are_right_within_a_factor_of_two_from_a_tenth_of_the_way(name):
    parameters, depths, sweeps = RUNS[name]
    pairs = zip(depths.split(), sweeps, strict=True)
    stages = [SimpleNamespace(power=math.exp(-float(depth)), sweeps=int(count)) for depth, count in pairs]
    total, ratios = sum(stage.sweeps for stage in stages), []
    for number, stage in enumerate(stages):
        left = sum(later.sweeps for later in stages[number:])
        if left <= 0.9 * total and stage.power < 1:
            ratios.append(SequentialMonteCarlo().sweeps_left(stages[:number], stage.power, 0, parameters) / left)
    assert 0.5 < min(ratios) <= max(ratios) < 2


def test_at_power_one_the_memory_fades_geometrically():
    assert settling_left(4, 0.5, 0.125, 30) == pytest.approx(8)
    assert settling_left(4, 0.99, 0.125, 30) == 26
