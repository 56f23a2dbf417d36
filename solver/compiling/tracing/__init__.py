"""Run a user's function on symbols in place of numbers, and keep the arithmetic that it does on them.

Whatever does not depend on the arguments is done by Python, once: looking into objects and dictionaries, choosing
methods, counting loops, shaping arrays. What remains is a *graph* of operations on single numbers, which allocates
nothing. It is drawn afresh for each solve, so it cannot be stale.
"""
