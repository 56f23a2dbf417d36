"""How a kernel calls the user's functions.

Each one is compiled behind the same signature and reached by its address. A kernel's types therefore never
depend on the problem: it is compiled once, cached, and cannot hold an old copy of an equation. The call uses
numba's own convention, so an exception in the user's code reaches Python. All vectors must be contiguous.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import kernel

_VECTOR = types.CPointer(types.float64)
# (t, x, y, z, out, dim, constants)
SIGNATURE = types.float64(types.float64, _VECTOR, types.float64, _VECTOR, _VECTOR, types.intp, _VECTOR)


class Function(NamedTuple):
    address: int = 0  # 0 where the user gave none
    constants: int = 0  # address of the numbers that it closes over


class Model(NamedTuple):
    """A compiled problem. `drift`, `vol` and `full_vol` are set for a `Diffusion` only."""

    driver: Function
    driver_dy: Function
    driver_dz: Function
    terminal: Function
    drift: Function
    vol: Function
    full_vol: bool  # vol gives a matrix, not its diagonal


@intrinsic
def _call(typing: Any, address: Any, constants: Any, t: Any, x: Any, y: Any, z: Any, out: Any) -> Any:
    if not all(isinstance(v, types.Array) and v.layout == "C" and v.dtype == types.float64 for v in (x, z, out)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        xs, zs, outs = (context.make_array(signature.args[k])(context, builder, values[k]) for k in (3, 5, 6))
        kind = context.call_conv.get_function_type(SIGNATURE.return_type, SIGNATURE.args)
        numbers = builder.inttoptr(values[1], context.get_value_type(_VECTOR))
        status, result = context.call_conv.call_function(
            builder,
            builder.inttoptr(values[0], kind.as_pointer()),
            SIGNATURE.return_type,
            SIGNATURE.args,
            (values[2], xs.data, values[4], zs.data, outs.data, xs.nitems, numbers),
        )
        with builder.if_then(status.is_error, likely=False):
            context.call_conv.return_status_propagate(builder, status)
        return result

    return types.float64(types.intp, types.intp, types.float64, x, types.float64, z, out), generate


@kernel(inline="always")
def call(function: Function, t: float, x: np.ndarray, y: float, z: np.ndarray, out: np.ndarray) -> float:
    """Call any user's function. It ignores the arguments that it does not take."""
    return _call(function.address, function.constants, t, x, y, z, out)  # type: ignore[call-arg]


@kernel(inline="always")
def driver(model: Model, t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
    return call(model.driver, t, x, y, z, z)


@kernel(inline="always")
def terminal(model: Model, x: np.ndarray) -> float:
    return call(model.terminal, 0.0, x, 0.0, x, x)


@kernel(inline="always")
def drift(model: Model, t: float, x: np.ndarray, out: np.ndarray) -> None:
    call(model.drift, t, x, 0.0, x, out)


@kernel(inline="always")
def vol(model: Model, t: float, x: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with dim numbers, or with dim x dim by rows if `model.full_vol`. Correlation is left out."""
    call(model.vol, t, x, 0.0, x, out)


@kernel
def slopes(model: Model, t: float, x: np.ndarray, y: float, z: np.ndarray, fz: np.ndarray) -> tuple[float, float]:
    """Return f and f_y, and put f_z in `fz`. Central differences stand in for derivatives not given."""
    if model.driver_dy.address:
        fy = call(model.driver_dy, t, x, y, z, z)
    else:
        step = 1e-5 * (1.0 + abs(y))
        fy = (driver(model, t, x, y + step, z) - driver(model, t, x, y - step, z)) / (2 * step)
    if model.driver_dz.address:
        call(model.driver_dz, t, x, y, z, fz)
    else:
        for i in range(z.size):
            kept = z[i]
            step = 1e-5 * (1.0 + abs(kept))
            z[i] = kept + step
            above = driver(model, t, x, y, z)
            z[i] = kept - step
            fz[i] = (above - driver(model, t, x, y, z)) / (2 * step)
            z[i] = kept
    return driver(model, t, x, y, z), fy
