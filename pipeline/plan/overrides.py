"""Hydra's override grammar, turned into axes: a key and the values that it takes."""

import functools
import math
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Glob, IntervalSweep, Override, RangeSweep
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from sparse_bsde.solver import InputError

from .library import GROUPS, Library

MAX_RUNS = 100_000
# Their values are taken as typed: name=010 is not a number, and a comma in a path starts no sweep.
TEXT_KEYS = ("name", "output_dir", "tracking.uri", "executor.address")
DELETE = object()
HOW_TO_SWEEP = "To sweep a key, write KEY=A,B on the command line, or put it under `sweep:` in a file."

_KEY = re.compile(r"(~|\+{0,2})([\w.-]+)")
_FROM_ENVIRONMENT = re.compile(r"\$\{\s*oc\.(env|decode):([^$]|\$\{\s*oc\.env:)*\}")
# Hydra's own keys, by how they start, and what does their job here.
_HYDRA_KEYS = {
    ("run", "sweep.", "output_subdir"): "Results go to <output_dir>/<name>/: set output_dir=DIR and name=NAME.",
    ("job.name",): "Set name=NAME.",
    ("launcher",): "Runs go to Ray by themselves: see executor=ray, executor.workers=N, executor.address=HOST:PORT.",
    ("searchpath",): "Use --config-dir DIR.",
    ("sweeper", "mode"): HOW_TO_SWEEP,
}
_GRAMMAR = re.compile(r"""\s*(\w+\(|[\[{'"])""")


class Axis(NamedTuple):
    key: str
    values: list[Any]
    origin: str = ""  # the file that it came from, or "" for the command line
    adds: bool = False  # written with +, so the key need not exist


def parse_overrides(arguments: Sequence[str], library: Library) -> dict[str, Axis]:
    axes: dict[str, Axis] = {}
    for argument in arguments:
        left, equals, text = argument.partition("=")
        if re.match(r"[~+]*hydra[./]", key := left.strip()):
            raise InputError(not_hydras(key.lstrip("~+")))
        match = _KEY.fullmatch(key)
        if not match or not (equals or match[1] == "~"):
            raise InputError(f"{argument!r} is not an override. Write KEY=VALUE, with no space around = or a comma.")
        prefix, key = match.groups()
        if key in axes:
            raise InputError(f"{key} is given twice. Give it once; to sweep it, write {key}=A,B.")
        if prefix == "~" and key.partition(".")[0] != "problem" or prefix + key == "~problem":
            raise InputError(f"~{key} would leave a setting with no value. ~ drops only a problem's keyword.")
        values = [DELETE] if prefix == "~" else parse_values(key, text, library)
        axes[key] = make_axis(key, values, library)._replace(adds="+" in prefix)
    return axes


def not_hydras(key: str) -> str:
    """Say that `key`, one of Hydra's own, does nothing here, and which of ours does."""
    ours = (text for starts, text in _HYDRA_KEYS.items() if key[len("hydra.") :].startswith(starts))
    return f"{key} is not used: Hydra only composes the configs here. {next(ours, 'See `sparse-bsde run --help`.')}"


def from_environment(key: str, value: Any) -> Any:
    """A value that is one ${oc.env:NAME}, read as if it had been typed. Any other is returned as it is."""
    if not isinstance(value, str) or not _FROM_ENVIRONMENT.fullmatch(value):
        return value
    try:
        found = OmegaConf.to_object(OmegaConf.create([value]))[0]  # type: ignore[index]
    except OmegaConfBaseException as error:
        raise InputError(f"{key}: {str(error).splitlines()[0]}") from None
    if key in (*TEXT_KEYS, "problem.name") or not isinstance(found, str):
        return found
    typed = _word(found.strip())
    return found if isinstance(typed, str) else typed


def make_axis(key: str, values: list[Any], library: Library, origin: str = "") -> Axis:
    if key in (*GROUPS, "seed"):
        values = [from_environment(key, value) for value in values]
    if key in (*GROUPS, "seed") and any(isinstance(value, list) for value in values):
        raise InputError(f"{key} cannot be a list. {HOW_TO_SWEEP}")
    if key in GROUPS and values != [None]:
        values = [library.find(key, value) for value in values]
    if not values:
        raise InputError(f"The axis {key} is empty, so there would be no runs. A range leaves out its stop.")
    seen = set()
    for value in values:
        mark = repr(value) if isinstance(value, list | dict) else value
        if mark in seen:
            raise InputError(f"The axis {key} repeats the value {value}. Give each value once.")
        seen.add(mark)
    return Axis(key, values, origin)


def parse_values(key: str, text: str, library: Library) -> list[Any]:
    text = text.strip()
    if not text:
        raise InputError(f"{key}= has no value.")
    if key in TEXT_KEYS:
        quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
        return [None if text == "null" else text[1:-1] if quoted else text]
    try:
        value = _parse(text)
    except (HydraException, RecursionError) as error:
        pieces = _split(text)
        if _GRAMMAR.match(text) or not all(pieces):
            cause = str(error).splitlines()[0]
            raise InputError(f"{key}={text:.200} does not follow Hydra's override grammar: {cause:.200}") from None
        return [_word(piece) for piece in pieces]
    if isinstance(value, ChoiceSweep):
        return [Override._convert_value(item) for item in value.list]
    if isinstance(value, RangeSweep):
        return _exact_range(f"{key}={text}", value)
    if isinstance(value, Glob):
        options = value.filter(library.options(key))
        return [option for option in options if option != "custom"]
    if isinstance(value, IntervalSweep):
        raise InputError(f"{key}={text} is for an optimiser, not a grid. Use range(START,STOP,STEP).")
    return [value]


def _split(text: str) -> list[str]:
    """At the commas outside ${...}. Hydra's grammar has no place for one of those inside another."""
    pieces: list[str] = []
    for piece in text.split(","):
        is_open = pieces and pieces[-1].count("${") > pieces[-1].count("}")
        pieces.append(f"{pieces.pop()},{piece}" if is_open else piece)
    return [piece.strip() for piece in pieces]


def _parse(text: str) -> Any:
    return OverridesParser.create().parse_override(f"key={text}").value()


@functools.lru_cache
def _word(text: str) -> Any:
    """Hydra wants quotes around an accent, a bracket or an equals sign. A path should not need them."""
    try:
        value = _parse(text)
    except HydraException:
        return text
    return value if isinstance(value, int | float) else text


def _exact_range(shown: str, sweep: RangeSweep) -> list[Any]:
    """Count in the decimals that were typed, so that range(0.1,0.4,0.1) is 0.1, 0.2 and 0.3."""
    given = (sweep.start or 0, sweep.stop or 0, sweep.step)
    if sweep.step == 0 or not all(isinstance(n, int) or math.isfinite(n) for n in given):
        raise InputError(f"{shown} needs finite ends and a step other than 0.")
    start, stop, step = (Fraction(str(number)) for number in given)
    length = max(0, math.ceil((stop - start) / step))
    if length > MAX_RUNS:
        raise InputError(f"{shown} has {length:,} values, and the limit is {MAX_RUNS:,} runs a command.")
    scale = math.lcm(start.denominator, step.denominator)
    first, stride = int(start * scale), int(step * scale)
    counts = range(first, first + length * stride, stride)
    return list(counts) if all(isinstance(n, int) for n in given) else [n / scale for n in counts]
