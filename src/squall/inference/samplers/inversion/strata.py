"""Chains that stay in different modes: each mode is judged alone, and weighed by its own evidence.

A chain seldom passes between modes whose shocks differ at every date. Chains in a hopeless mode join the others.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from squall.inference.samplers.diagnostics import effective_size, split_r_hat
from squall.inference.samplers.inversion.evidence import Evidence
from squall.inference.samplers.posterior import evenly_spaced
from squall.linalg.jit import Booleans, Floats, Integers

_NEGLIGIBLE, _FEWEST_TO_COMPARE = 0.01, 25
# Short chains have seen only part of their mode, and have understated its log evidence by 10 or more.
_HOPELESS = 25.0


def separate(free: Floats) -> list[Integers]:
    """The chains of each mode. Two are in different ones if their ranges of some parameter are well apart."""
    low, high = np.quantile(free, [0.01, 0.99], axis=1)
    gaps = np.maximum(low[:, None] - high, low - high[:, None])
    count, labels = connected_components((gaps < 0.25 * np.minimum(high - low, (high - low)[:, None])).all(axis=2))
    return [np.flatnonzero(labels == label) for label in range(count)]


def has_moved(free: Floats) -> bool:
    """Whether some chain spent its latter half in another mode than its first quarter."""
    quarter = free.shape[1] // 4
    if quarter < _FEWEST_TO_COMPARE:
        return False
    return any(len(separate(np.array([chain[:quarter], chain[-2 * quarter :: 2]]))) > 1 for chain in free)


class Strata(NamedTuple):
    """Modes with their chains and evidence."""

    chains: list[Integers]
    evidence: list[Evidence]

    @classmethod
    def restored(cls, saved: Any, members: list[Integers]) -> "Strata | None":
        """Those of a checkpoint, if their chains are still grouped in that way."""
        if saved is None or [own.tolist() for own in saved[0]] != [own.tolist() for own in members]:
            return None
        return cls(members, [Evidence(*each) for each in saved[1]])

    @property
    def weights(self) -> Floats:
        """They are zero for a negligible mode, and equal if the filter failed in all."""
        logs = np.array([each.log_evidence for each in self.evidence])
        weights = special.softmax(logs if np.isfinite(logs).any() else np.zeros(len(logs)))
        weights[weights < _NEGLIGIBLE] = 0.0
        return weights / weights.sum()

    @property
    def is_hopeless(self) -> Booleans:
        """For each mode, whether it is so much lighter than another that its chains should leave it."""
        logs = np.array([each.log_evidence for each in self.evidence])
        return np.asarray(logs < logs.max() - _HOPELESS)

    @property
    def kept_chains(self) -> int:
        """The number of chains that the pooled draws are cut into."""
        return max(len(own) for own, weight in zip(self.chains, self.weights, strict=True) if weight)

    def successors(self) -> Integers:
        """For each chain, the one in whose place it goes on: itself, unless its mode is hopeless."""
        hopeless, successors = self.is_hopeless, np.arange(sum(map(len, self.chains)))
        kept = np.concatenate([self.chains[mode] for mode in np.argsort(-self.weights) if not hopeless[mode]])
        moved = np.setdiff1d(successors, kept)
        successors[moved] = np.resize(kept, len(moved))
        return successors

    def hopeless_modes(self, values: Floats) -> list[Floats]:
        """For each: its log evidence less that of all, its number of chains, and its medians."""
        logs = special.log_softmax([each.log_evidence for each in self.evidence])
        return [
            np.concatenate([[log, len(own)], np.median(values[own], axis=(0, 1))])
            for own, log, hopeless in zip(self.chains, logs, self.is_hopeless, strict=True)
            if hopeless
        ]

    def pool(self, length: int, stride: int) -> tuple[Integers, Integers]:
        """Rows of all chains' draws, in proportion to the weights; and which of them have histories, likewise.

        Chains have `length` draws, and a history at every `stride`th. The modes' draws are interleaved.
        """
        rows = [(length * chains[:, None] + np.arange(length)).ravel() for chains in self.chains]
        stored = [own[own % length % stride == 0] for own in rows]
        shares = self.weights / (self.weights / [len(own) for own in rows]).max() / [len(own) for own in rows]
        picked, times, histories = [], [], []
        for own, kept, share in zip(rows, stored, shares, strict=True):
            histories.append(_share_of(kept, share))
            picked.append(np.union1d(histories[-1], _share_of(np.setdiff1d(own, kept), share)))
            times.append((np.arange(len(picked[-1])) + 0.5) / max(len(picked[-1]), 1))
        order = np.concatenate(picked)[np.argsort(np.concatenate(times), kind="stable")]
        order = order[: len(order) - len(order) % self.kept_chains]
        return order, np.flatnonzero(np.isin(order, np.concatenate(histories)))


def health(values: Floats, chains: list[Integers], weights: Floats) -> tuple[Floats, Floats]:
    """Each parameter's largest R-hat within a mode, and its effective size for these weights."""
    modes = [(values[own], weight) for own, weight in zip(chains, weights, strict=True) if weight]
    sizes = 1 / np.sum([weight**2 / effective_size(own) for own, weight in modes], axis=0)
    return np.max([split_r_hat(own) for own, _ in modes], axis=0), sizes


def _share_of(rows: Integers, share: float) -> Integers:
    return rows[evenly_spaced(len(rows), round(share * len(rows)))]
