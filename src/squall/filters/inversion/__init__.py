"""The histories of an order-2 model that reproduce the data exactly, and their density.

`equations` says what such a history satisfies, and `gaps` computes it. They form a surface: `tangent` linearises it,
and `surface` gives the way onto it and the forces there.

`lattice` proposes whole stretches of a volatility's path. For that, `layout` says which shocks can be solved from the
data, `pivots` chooses some, `recursion` solves for them, and `density` weighs the result.

`foresight` lets a history guide the particle filter.
"""
