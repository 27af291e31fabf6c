"""The block triangular form of a sparse system (Dulmage and Mendelsohn)."""

from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from squall.linalg.jit import Booleans, Integers


def triangular_blocks(incidence: Booleans) -> list[tuple[Integers, Integers]]:
    """The smallest square blocks (equations, unknowns), each using only its own unknowns and earlier blocks'.

    incidence: (equations, unknowns), with no more unknowns than equations. Surplus equations are in no block. An
    unknown that no equation can determine is paired with an equation that determines nothing.
    """
    matched = maximum_bipartite_matching(csr_matrix(incidence), perm_type="row").astype(np.int64)
    spare = np.setdiff1d(np.arange(len(incidence)), matched)
    matched[matched < 0] = spare[: np.count_nonzero(matched < 0)]
    uses = incidence[matched]
    count, labels = connected_components(csr_matrix(uses), connection="strong")
    members: list[list[int]] = [[] for _ in range(count)]
    for unknown, label in enumerate(labels):
        members[label].append(unknown)
    needs = {
        label: sorted(set(labels[uses[unknowns].any(axis=0)].tolist()) - {label})
        for label, unknowns in enumerate(members)
    }
    return [(matched[members[label]], np.array(members[label])) for label in TopologicalSorter(needs).static_order()]
