"""The exact density of an order-2 model's shocks, with as many of them solved from the data as there are observations.

`layout` says which shocks can be solved for, `recursion` solves for them, `centring` gives the others coordinates in
which a sampler moves easily, `density` joins the three, and `lattice` proposes whole stretches of a volatility's path.
"""
