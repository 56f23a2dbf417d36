"""The equation: du/dt + Lu + f(t, x, u, sigma^T grad u) = 0, u(T, .) = g, where L generates the forward process."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from ..compiling.function import Point, UserFunction
from ..validate import InputError, number
from .domain import Dirichlet, Domain, Neumann
from .enclosure import check_domain
from .events import Event, check_obstacle, checked
from .forward import Forward
from .trial import spread, try_functions
from .wording import described

if TYPE_CHECKING:
    from ..compiling.calls import Model


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A semilinear PDE, or the BSDE dY = -f dt + Z.dW with Y_T = g(X_T).

    The functions are plain Python. They are tried here, once.

    forward: `Brownian`, `GeometricBrownian` or `Diffusion`.
    driver: f(t, x, y, z), a number. x and z are vectors, and z = sigma^T grad u. None stands for 0.
    terminal: g(x), a number.
    horizon: T.
    driver_dy, driver_dz: optional derivatives of f, checked against finite differences. `driver_dz`
        returns a vector, or takes a fifth argument `out` and fills it.
    features: optional functions s(t, x) that u may depend on. `Newton` uses those that help.
    periodic: all functions have period 1 in each coordinate of x.
    events: `Event`s, which move the state or change the value on their dates.
    obstacle: a function of (t, x) that u never falls below, as when one may stop at any time.
    domain: a `Box`, `Ball` or `Region` in which the equation holds. None is the whole space.
    boundary: the condition on its wall, `Dirichlet` or `Neumann`.
    """

    forward: Forward
    driver: Callable[..., Any] | None
    terminal: Callable[..., Any]
    horizon: float
    driver_dy: Callable[..., Any] | None = None
    driver_dz: Callable[..., Any] | None = None
    features: Sequence[Callable[..., Any]] = ()
    periodic: bool = False
    events: Sequence[Event] = ()
    obstacle: Callable[..., Any] | None = None
    domain: Domain | None = None
    boundary: Dirichlet | Neumann | None = None
    _functions: dict[str, UserFunction] = field(init=False, repr=False)
    _constants: dict[Any, Any] = field(init=False, repr=False, default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.forward, Forward):
            raise InputError(f"forward={self.forward!r:.60} must be a Brownian, GeometricBrownian or Diffusion.")
        features = (self.features,) if callable(self.features) else tuple(self.features)
        object.__setattr__(self, "features", features)
        object.__setattr__(self, "horizon", number("horizon", self.horizon, above=0))
        object.__setattr__(self, "events", checked(self.events, self.horizon))
        check_domain(self.domain, self.boundary, self.forward, self.periodic)
        object.__setattr__(self, "_functions", try_functions(self.forward, self.horizon, vars(self)))
        if self.obstacle is not None:
            check_obstacle(self._functions, self.horizon, self._spread())

    def __repr__(self) -> str:
        given = {f.name: getattr(self, f.name) for f in fields(self) if f.repr}
        shown = {
            name: described(value) for name, value in given.items() if callable(value) or value or name == "driver"
        }
        width = max(map(len, shown))
        return "\n".join(["Problem", *(f"  {name:{width}}  {text}" for name, text in shown.items())])

    @property
    def dim(self) -> int:
        return self.forward.dim

    @property
    def _dated(self) -> bool:
        """Whether anything happens between the start and the horizon."""
        return bool(self.events) or self.obstacle is not None

    def _spread(self) -> list[Point]:
        return spread(self.forward, self.horizon, self._functions, self.domain)

    def compile(self) -> "Model":
        """Compile the functions, or warn of the line that keeps one in Python. `solve` does this itself.

        The value returned is internal, and valid for as long as this problem lives.
        """
        from ..compiling.compiler import compile_model

        return compile_model(self._functions, self._constants, self._spread())
