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
