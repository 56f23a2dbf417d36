"""The families with dated events or an obstacle.

Each event is written twice: as an `Event` on x for the solver, and as `Dates` on one level for the truth.
"""

from . import harvest, notes, options

FAMILIES = (
    options.bermudan,
    options.american,
    options.dividends,
    options.watched,
    notes.callable_note,
    notes.autocall,
    notes.resets,
    harvest.harvest,
)
