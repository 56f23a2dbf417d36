"""Settings on a tree of plain dicts and lists: assignment by dotted key, and interpolation."""

import math
import re
from collections.abc import Callable, Container, Iterator
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from sparse_bsde.solver import InputError

from .overrides import DELETE, HOW_TO_SWEEP, from_environment

MAX_EXPANSION = 20_000
_REFERENCE = re.compile(r"\$\{\s*([^${}:]*?)\s*\}")
_COMPUTED_KEY = re.compile(r"\$\{[^}:]*\$\{|oc\.(?!env:|decode:)")


def leaves(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every dotted key with its value. Only a list of mappings is opened, as `rates.0.y.alpha`."""
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        node = dict(enumerate(node))
    if not isinstance(node, dict):
        yield prefix, node
        return
    for key, value in node.items():
        yield from leaves(value, f"{prefix}.{key}" if prefix else str(key))


def copied(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: copied(value) for key, value in node.items()}
    return [copied(item) for item in node] if isinstance(node, list) else node


def assign(tree: dict[str, Any], key: str, value: Any, create: bool = False) -> bool:
    """Set `key`, and say whether the tree has it. A word applied to a list of mappings applies to each."""
    return _assign(tree, key.split("."), key, value, create)


def _assign(node: Any, path: list[str], key: str, value: Any, create: bool) -> bool:
    step: Any = path[0]
    if isinstance(node, list):
        if not step.isdecimal():
            return {_assign(item, path, key, value, create) for item in node} == {True}
        step = int(step)
        if step >= len(node):
            return False
    elif not isinstance(node, dict) or (step not in node and not create):
        return False
    elif step not in node:
        node[step] = {} if path[1:] else None
    if path[1:]:
        return _assign(node[step], path[1:], key, value, create)
    if value is DELETE:
        del node[step]
    else:
        node[step] = _merged(node[step], key, value, create)
    return True


def _merged(old: Any, key: str, new: Any, create: bool) -> Any:
    mappings = isinstance(old, list) and old and all(isinstance(item, dict) for item in old)
    if isinstance(new, list) and (mappings or isinstance(old, dict)):
        bases = old if mappings else [old]
        return [_merged(bases[min(i, len(bases) - 1)], key, item, create) for i, item in enumerate(new)]
    if isinstance(new, dict) and (mappings or isinstance(old, dict)):
        merged = copied(old)
        for inner, value in new.items():
            # A key that does not belong is kept, for whatever reads this mapping to refuse by name.
            _assign(merged, str(inner).split("."), f"{key}.{inner}", value, create=True)
        return merged
    if isinstance(old, bool) or not isinstance(old, int | float) or isinstance(new, list) or new is None:
        return copied(new)
    new = from_environment(key, new)
    return new if isinstance(new, str) and "${" in new else _like(old, key, new)


def _like(old: int | float, key: str, new: Any) -> int | float:
    """Give a number the type of its default, so that 1 and 1.0, or 1000 and 1e3, are one run."""
    try:
        number = float(new)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(new, bool) or not math.isfinite(number):
        hint = f" {HOW_TO_SWEEP}" if "," in str(new) or "(" in str(new) else ""
        raise InputError(f"{key}={new!s:.60} must be a finite number, written like 20, 0.5 or 1e-3.{hint}")
    if isinstance(old, int) and number.is_integer() and abs(number) < 1e18:
        return new if isinstance(new, int) else int(number)
    return number + 0.0


def resolve(tree: dict[str, Any], text_keys: Callable[[], Container[str]] = tuple) -> dict[str, Any]:
    """Replace each ${key} and ${oc.env:NAME}. A variable that spells a number is one, except under `text_keys()`."""
    if "${" not in repr(tree):
        return tree
    _check_expansion(tree)
    if "oc.env" in repr(tree):
        tree = _with_numbers(tree, "", text_keys())
    try:
        resolved: Any = OmegaConf.to_container(OmegaConf.create(tree), resolve=True)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    return resolved


def _with_numbers(node: Any, key: str, text_keys: Container[str]) -> Any:
    if isinstance(node, dict):
        return {name: _with_numbers(item, f"{key}.{name}".lstrip("."), text_keys) for name, item in node.items()}
    if isinstance(node, list):
        return [_with_numbers(item, key, text_keys) for item in node]
    value = node if key in text_keys else from_environment(key, node)
    return node if isinstance(value, str) else value  # text is left to OmegaConf, which will not expand it again


def _check_expansion(tree: dict[str, Any]) -> None:
    """Ten references to ten references to ... is a short file that OmegaConf would expand for ever."""
    texts = {key: str(value) for key, value in leaves(tree)}
    weights: dict[str, float] = {}

    def weigh(key: str, depth: int = 0) -> float:
        if depth > 50:
            raise InputError(f"{key} refers to itself, or through more than 50 others.")
        if key not in weights:
            if _COMPUTED_KEY.search(texts[key]) and "${" in texts[key]:
                raise InputError(f"{key}={texts[key]:.60}: only ${{key}}, oc.env and oc.decode are supported.")
            weight = 1 + len(texts[key]) / 1000
            for reference in _REFERENCE.findall(texts[key]):
                target = _absolute(reference, key)
                inside = (k for k in texts if f"{k}.".startswith(f"{target}.") or target.startswith(f"{k}."))
                weight += sum(weigh(k, depth + 1) for k in inside)
                if weight > MAX_EXPANSION:
                    raise InputError(f"{key} expands to more than the limit of {MAX_EXPANSION:,} values.")
            weights[key] = weight
        return weights[key]

    if sum(weigh(key) for key in texts if "${" in texts[key]) > MAX_EXPANSION:
        raise InputError(f"The config expands to more than the limit of {MAX_EXPANSION:,} values.")


def _absolute(reference: str, key: str) -> str:
    name = reference.replace("[", ".").replace("]", "").lstrip(".")
    dots = len(reference) - len(reference.lstrip("."))
    return ".".join([*key.split(".")[:-dots], name]) if dots else name
