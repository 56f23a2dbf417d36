"""From a user's function to the body of its machine code."""

import functools
import warnings
from typing import Any

import numpy as np

from ..assembling import RESERVED, destination
from ..function import Refusal, UserFunction
from . import graph as g
from .emit import Body
from .graph import Graph
from .tracer import Tracer
from .values import as_objects

LINES = 0.25  # for each operation allowed. Where no loops are found, LLVM takes about a second for 5,000.


def trace(user: UserFunction, limit: int, loops: bool) -> Body:
    """Raise Refusal if it takes more than `limit` operations, or has `loops` where none are wanted."""
    dim = user.dim
    if dim > limit:
        raise Refusal(f"it takes more than {limit:,} operations")
    graph = Graph(limit + 2 * dim)
    given: dict[str, Any] = {name: graph.add("argument", name) for name in "ty"}
    for name, size in (("x", dim), ("z", user.noises or dim)):
        if name in user.arguments:
            given[name] = as_objects([graph.add("argument", name, k) for k in range(size)])
    out = [np.full(user.shape, np.nan, object)] if user.fills else []
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = Tracer(graph, loops).call(user.function, *(given[name] for name in user.arguments), *out)
            result = as_objects(out[0] if out else result)
            if result.shape != user.shape:
                raise Refusal("the shape of its result depends on the arguments")
            guard = functools.reduce(g.either, graph.guards, False)
            body = Body(list(user.widened(result).flat), guard, destination(user), RESERVED)
    except Refusal:
        raise
    except Exception as error:
        raise Refusal(f"{type(error).__name__}: {error}") from error
    if len(body.lines) > LINES * limit:
        raise Refusal("its code would be too long")
    return body
