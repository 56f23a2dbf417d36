"""Reads a config file with YAML 1.2's numbers, and refuses one that would take long or much memory."""

import re
from pathlib import Path
from typing import Any

import yaml

from sparse_bsde.solver import InputError

from ..text import read_text

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000  # with every alias expanded
MAX_DEPTH = 32

_TAG = "tag:yaml.org,2002:"
_INTEGER = re.compile(r"[-+]?[0-9][0-9_]*$")
_FLOAT = re.compile(r"[-+]?(?:(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\.(?i:inf|nan))$")
_Base: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_Base):
    """PyYAML follows YAML 1.1, where 1e-3 and -.5 are text, 010 is 8, 1:30 is 90 and 2024-01-01 a date."""

    yaml_implicit_resolvers = {
        first: [(tag, form) for tag, form in resolvers if tag[len(_TAG) :] in ("bool", "null", "merge")]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[str, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != _TAG + "merge":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(None, None, f"{key.value} is given twice", key.start_mark)
                seen.add(key.value)
                key.tag = _TAG + "str"
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(_TAG + "int", _INTEGER, list("-+0123456789"))
_Loader.add_implicit_resolver(_TAG + "float", _FLOAT, list("-+0123456789."))
_Loader.add_constructor(_TAG + "int", lambda loader, node: int(node.value.replace("_", "")))


def read_yaml(path: Path) -> tuple[dict[str, Any], str]:
    """Return the file's mapping and its text."""
    # Text pasted from a web page brings no-break spaces, which look like indentation and are not.
    text = read_text(path, MAX_BYTES).replace("\u00a0", " ")
    try:
        _check_size(path, text)
        content = yaml.load(text, _Loader)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        lines, line = text.split("\n"), error.problem_mark.line if error.problem_mark else 0
        quoted = lines[min(line, len(lines) - 1)]
        tab = " Indent with spaces, not tabs." if "\t" in quoted else ""
        raise InputError(f"{path}, line {line + 1}: {error.problem}.{tab}\n  {quoted:.200}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path} is not valid YAML: {str(error).splitlines()[0]}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} {'is empty' if content is None else 'has no keys'}. Write `key: value` lines.")
    return content, text


def _check_size(path: Path, text: str) -> None:
    """Count on the parser's events, before anything is built or any recursion starts."""
    total, sizes = 0, dict[str, int]()
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise InputError(f"{path}: the alias *{event.anchor} contains itself.")
            total += sizes.get(event.anchor or "", 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor or ""] = total - start
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor or ""] = 1 + len(event.value) // 100
            total += sizes[event.anchor or ""]
        if total > MAX_VALUES:
            raise InputError(f"{path} expands to more than the limit of {MAX_VALUES:,} values.")
        if len(opened) > MAX_DEPTH:
            raise InputError(f"{path} is nested deeper than the limit of {MAX_DEPTH} levels.")
