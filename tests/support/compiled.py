import numpy as np

from sparse_bsde.solver.compiling.calls import call


class Compiled:
    """One of a problem's functions, as kernels call it."""

    def __init__(self, problem, name):
        self.problem, self.user = problem, problem._functions[name]
        self.function = getattr(problem.compile(), name)

    def __call__(self, t, x, y, z):
        out = np.full(x.size ** max(self.user.rank, 1), np.nan)
        number = call(self.function, t, x, y, z, out)
        return number if self.user.ranks == (0,) else out
