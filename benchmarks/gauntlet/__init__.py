"""Equations drawn at random from families met in practice, each with a truth that shares no code with the solver."""

from .case import FAMILIES, SETS, Case, draw

__all__ = ["FAMILIES", "SETS", "Case", "draw", "main"]


def main(argv: list[str]) -> None:
    # Imported late: all that `draw` imports is part of a run's identity, and the command must not be.
    from .command import run

    raise SystemExit(run(argv))
