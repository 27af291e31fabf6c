"""A scenario that agents know from its first period on.

Its *instruments* are terms in the equation of each series that it sets, or else the shocks that the user names. In the
notation of `solve.announced`, the terms u expected for the scenario's dates are those of least size with

    A z_t + M u = the remaining conditions.

Each period's surprises revise them, so every path meets the scenario, and agents always expect it to. After its last
date they expect the model's ordinary rules, and its lower bound: further terms w >= 0 in the policy rule, which are
zero wherever the rate is above the bound.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.analysis.history.smoothing import Smoothed
from squall.analysis.names import Names, expand, locate
from squall.errors import OptionError
from squall.inference.likelihood.likelihood import Likelihood
from squall.linalg.jit import Booleans, Floats
from squall.model.lower_bound import PolicyRule
from squall.model.system import System
from squall.solve.announced import Announcement, expectations, expected_effects, is_explosive
from squall.solve.explanations import equation_name, listing
from squall.solve.model import Model
from squall.solve.policy_rule import usual_rule
from squall.solve.regimes.floor import TIE

_MET = 1e-6  # of a condition, relative to the size of the terms that make it
_CHECKED_DRAWS = 50
_GUESSES = 40  # of the dates at the bound. The second half change one date at a time
_OFTEN = 0.1  # the share of the parameter draws with explosive responses that deserves a warning


class Instruments(NamedTuple):
    """What delivers an announced scenario."""

    model: Model
    sources: tuple[PolicyRule | int, ...]  # rules, or the positions of shocks
    cells: Booleans  # (window, observables): the conditions
    active: Booleans  # (window, sources): when each may move

    @classmethod
    def chosen(cls, future: Likelihood, first: int, shocks: Names | None, on_series: list[str]) -> "Instruments":
        """For the conditions among the rows of `future` from `first` on. Refuses a model that cannot announce them."""
        model, cells = future.solved_model, future.data.iloc[first:].notna().to_numpy()
        if not isinstance(model, Model):
            raise OptionError(
                f"the model '{model.name}' has no expectations, so nothing can be announced in it",
                "Leave out --announced, or write the model as a .mod file.",
            )
        if future.order != 1:
            raise OptionError(
                "a scenario can be announced at order 1 only", "Leave out --announced, or estimate with --order 1."
            )
        if on_series:
            raise OptionError(
                f"the conditions on {on_series[0]} are not values of observables, so they cannot be announced",
                "Give the path of an observable, or of a series that depends on one alone.",
            )
        cells = cells[: np.flatnonzero(cells.any(axis=1))[-1] + 1]
        if future.bound and not cells[:, future.bound.column].all():
            raise OptionError(
                f"the announced scenario leaves '{future.bound.bound.series}' free in "
                f"{future.dates[first + cells[:, future.bound.column].argmin()]}, where it could fall below its bound",
                "Give it on every date up to the scenario's last, or leave out --announced.",
            )
        if shocks is not None:
            named = locate(expand(shocks, model.shocks, model.shock_groups), model.shocks, "shock").tolist()
            return cls(model, tuple(named), cells, np.tile(cells.any(axis=1)[:, None], len(named)))
        columns = np.flatnonzero(cells.any(axis=0))
        return cls(
            model, tuple(_rule(model, model.observables[column]) for column in columns), cells, cells[:, columns]
        )

    def notes(self, smoothed: list[Smoothed]) -> tuple[str, ...]:
        """What delivers the scenario, and a warning if its effects are explosive."""
        names = [
            f"departures from {equation_name(self.model.equations.equations[source.equation])}"
            if isinstance(source, PolicyRule)
            else self.model.shocks[source]
            for source in self.sources
        ]
        notes = [f"The scenario is announced in its first period, and delivered by {listing(names)}."]
        checked = smoothed[:: math.ceil(len(smoothed) / _CHECKED_DRAWS)]
        share = np.mean([Announced(self, draw.params, draw.problem.system).explosive for draw in checked])
        if share >= _OFTEN:
            notes.append(
                f"An announcement over {len(self.cells)} periods has explosive effects at {share:.0%} of the "
                "parameter draws: many times those of a short one, or of the opposite sign (the forward-guidance "
                "puzzle). Do not rely on this forecast. Announce fewer periods."
            )
        return tuple(notes)


def _rule(model: Model, series: str) -> PolicyRule:
    bound = model.lower_bound
    rule = bound.rule if bound and bound.series == series else usual_rule(model.equations, series)
    if rule is None:
        raise OptionError(
            f"it is not clear which equation sets '{series}', and so what would be announced",
            "Name the shocks that deliver the scenario, such as the policy shock, with --shocks.",
        )
    return rule


class Floor(NamedTuple):
    """The lower bound as agents foresee it."""

    series: int  # among the variables
    gap: float  # from the series' steady state
    foresight: int  # periods, the present one included


class Announced:
    """The instruments at one parameter draw."""

    def __init__(
        self, instruments: Instruments, params: dict[str, float], system: System, floor: Floor | None = None
    ) -> None:
        model, sources, self._cells, self._active = instruments
        self._floor = floor
        values, window, self._system, self._sources = model.vector(params), len(self._cells), system, sources
        effects = [model.announced_effects(values, Announcement(source, window)) for source in sources]
        # A shock is measured in its standard deviations, so that several share the work as surprises would.
        self._units = np.array(
            [1.0 if isinstance(one, PolicyRule) else system.shock_deviations[one] or 1.0 for one in sources]
        )
        self._effects = np.stack(effects, axis=2) * self._units  # (variables, window, sources)
        self._expected = np.stack([expectations(system, row, window) for row in system.observed], axis=1)
        self._slopes = np.zeros((*self._cells.shape, *self._active.shape))
        for column in np.flatnonzero(self._cells.any(axis=0)):
            for place in range(len(sources)):
                self._slopes[:, column, :, place] = expected_effects(
                    self._expected[:, column], self._effects[..., place]
                )

    def _remaining(self, period: int) -> tuple[Floats, Floats, Floats]:
        """The R, M and N of the conditions and the terms from `period` on."""
        cells, active = self._cells[period:], self._active[period:]
        left = len(cells)
        return (
            self._expected[:left][cells],
            self._slopes[:left, :, :left][cells][:, active],
            self._effects[:, :left][:, active],
        )

    def _bound_ahead(self, period: int, free: Floats, own: Floats) -> tuple[Floats, Floats, Booleans]:
        """What the bound after the scenario adds to each path's variables and to its terms `own`, which meet the
        conditions without it; and on which paths its dates are consistent. `free` has no terms.
        """
        system, floor, cells, active = self._system, self._floor, self._cells[period:], self._active[period:]
        left = len(cells)
        if floor is None or floor.foresight <= left:
            return np.zeros_like(free), np.zeros_like(own), np.ones(len(free), dtype=bool)
        assert system.announced is not None
        effects, rate = system.announced[:, : floor.foresight], expectations(system, floor.series, floor.foresight)
        on_conditions = np.stack([expected_effects(row, effects) for row in self._expected.swapaxes(0, 1)], axis=1)
        offsets = -np.linalg.pinv(self._remaining(period)[1]) @ on_conditions[:left][cells][:, left:]
        by_terms = np.stack([expected_effects(rate, one) for one in np.moveaxis(self._effects, 2, 0)], axis=2)
        by_terms = by_terms[left:, :left][:, active]
        wedges, found = _wedges(
            free @ rate[left:].T + own @ by_terms.T - floor.gap,
            expected_effects(rate, effects)[left:, left:] + by_terms @ offsets,
        )
        return wedges @ effects[:, left:].T, wedges @ offsets.T, found

    def paths(self, start: Floats, shocks: Floats, targets: Floats) -> tuple[Floats, Floats, Booleans]:
        """Over the window, the variables and the shocks with the announced ones added; and which paths meet `targets`.

        start: (paths, states). shocks: (paths, periods, shocks). targets: (periods, observables), as deviations.
        """
        system, window, paths = self._system, len(self._cells), len(start)
        variables, terms = np.empty((paths, window, len(system.steady))), np.zeros((paths, *self._active.shape))
        met, states = np.ones(paths, dtype=bool), start
        for period in range(window):
            (expected, slopes, effects), later = self._remaining(period), terms[:, period:]
            free = np.hstack([states, shocks[:, period]]) @ system.linear.T
            gaps, own = (
                targets[period:window][self._cells[period:]] - free @ expected.T,
                later[:, self._active[period:]],
            )
            own += (gaps - own @ slopes.T) @ np.linalg.pinv(slopes).T
            met &= np.abs(gaps - own @ slopes.T).max(axis=1) <= _MET * np.abs(gaps).max(axis=1)
            added, offset, consistent = self._bound_ahead(period, free, own)
            own, met = own + offset, met & consistent
            later[:, self._active[period:]], variables[:, period] = own, free + added + own @ effects.T
            states = variables[:, period, system.states]
        shocks = shocks.copy()
        for place, source in enumerate(self._sources):
            if not isinstance(source, PolicyRule):
                shocks[:, :window, source] += self._units[place] * terms[..., place]
        return variables, shocks, met

    @property
    def explosive(self) -> bool:
        """Whether that holds for moving the whole path of some series, against moving it for one period today."""
        _, slopes, effects = self._remaining(0)
        of_series, today = np.nonzero(self._cells)[1], self._effects[:, 0]
        columns = np.unique(of_series)
        rows = self._system.observed[columns]
        whole = effects @ np.linalg.pinv(slopes) @ (of_series[:, None] == columns)
        mean = whole / np.count_nonzero(self._cells[:, columns], axis=0)
        # With several series held, the others may hardly move, and their ratio alone would say nothing.
        left_out = rows if len(rows) == 1 else rows[:0]
        return bool(is_explosive(self._system, left_out, mean.T, (today @ np.linalg.pinv(today[rows])).T).any())


def _wedges(room: Floats, slopes: Floats) -> tuple[Floats, Booleans]:
    """For each row of `room`, the w >= 0 with room + slopes w >= 0 and on each date one of them zero; and if found."""
    binding = room < 0
    for guess in range(_GUESSES):
        matrices = np.where(binding[:, :, None], slopes, np.eye(len(slopes)))
        wedges = np.linalg.solve(matrices, -(room * binding)[..., None])[..., 0]
        flips = np.where(binding, wedges, room + wedges @ slopes.T) < -TIE * np.abs(room).max(axis=1, keepdims=True)
        if not flips.any():
            break
        binding ^= flips if 2 * guess < _GUESSES else flips & (flips.cumsum(axis=1) == 1)
    return np.asarray(wedges, dtype=float), ~np.asarray(flips.any(axis=1))
