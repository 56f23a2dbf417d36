"""Sweeps, from Python: `run` and `load`. The `sparse-bsde` command is in `cli`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import load, run

__all__ = ["load", "run"]


def __getattr__(name: str) -> Any:
    """On first use, so that the command line and the workers do not import pandas."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import api

    return getattr(api, name)
