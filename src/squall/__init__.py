"""Estimate DSGE and state-space models through crises.

Names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "Likelihood": "inference.likelihood",
    "Model": "solve.model",
    "Prior": "model.priors",
    "Solution": "solve.solution",
    "SquallError": "errors",
    "SquallWarning": "errors",
    "Fit": "workflow.fit",
    "StateSpace": "model.state_space",
    "ConditionalModel": "model.conditional",
    "check": "analysis.checks",
    "compare": "workflow.runs",
    "conditionally_linear": "model.conditional",
    "estimate": "workflow.runs",
    "loads": "solve.model",
    "open_run": "workflow.runs",
    "state_space": "model.state_space",
    "update": "workflow.runs",
    "us_data": "data",
    "load": "solve.model",
    "read_data": "data",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'squall' has no attribute {name!r}")
    return getattr(import_module(f"squall.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
