"""Solvers for high-dimensional semilinear PDEs. These names are the public interface; submodules are not."""

from .deep.settings import DBDP, DeepBSDE
from .equation.domain import Ball, Box, Dirichlet, Neumann, Region
from .equation.events import Event
from .equation.forward import Brownian, Diffusion, GeometricBrownian, Uniform
from .equation.problem import Problem
from .mlp.settings import MultilevelPicard
from .newton.settings import Newton
from .sgd.settings import Direct, Hat, Picard, Prewavelet, Rate, Rates
from .solution import OutsideRegionWarning, Solution
from .solving import check, solve
from .validate import InputError

__all__ = [
    "Ball",
    "Box",
    "Brownian",
    "DBDP",
    "DeepBSDE",
    "Diffusion",
    "Direct",
    "Dirichlet",
    "Event",
    "GeometricBrownian",
    "Hat",
    "InputError",
    "MultilevelPicard",
    "Neumann",
    "Newton",
    "OutsideRegionWarning",
    "Picard",
    "Prewavelet",
    "Problem",
    "Rate",
    "Rates",
    "Region",
    "Solution",
    "Uniform",
    "check",
    "solve",
]
