"""Responses, decompositions, counterfactuals, forecasts and diagnostics."""
