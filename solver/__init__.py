"""Solvers for high-dimensional semilinear PDEs. These names are the public interface; submodules are not."""

from .equation.events import Event
from .equation.forward import Brownian, Diffusion, GeometricBrownian, Uniform
from .equation.problem import Problem
from .newton.settings import Newton
from .sgd.settings import Direct, Hat, Picard, Prewavelet, Rate, Rates
from .solution import OutsideRegionWarning, Solution
from .solving import check, solve
from .validate import InputError

__all__ = [
    "Brownian",
    "Diffusion",
    "Direct",
    "Event",
    "GeometricBrownian",
    "Hat",
    "InputError",
    "Newton",
    "OutsideRegionWarning",
    "Picard",
    "Prewavelet",
    "Problem",
    "Rate",
    "Rates",
    "Solution",
    "Uniform",
    "check",
    "solve",
]
