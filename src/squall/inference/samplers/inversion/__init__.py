"""Hamiltonian moves of the parameters and the whole history of an order-2 model with volatility shocks."""
