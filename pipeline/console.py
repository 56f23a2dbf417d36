"""All that the command line prints. Text is never markup, and never holds a credential."""

import difflib
import re
import sys
from collections.abc import Callable, Iterable

from .credentials import redact

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")
_note_takers: list[Callable[[str], None]] = [lambda text: print(text, file=sys.stderr, flush=True)]


def printable(text: str) -> str:
    return _CONTROL.sub("?", redact(text))


def say(text: str = "") -> None:
    print(printable(text), flush=True)


def note(text: str) -> None:
    _note_takers[-1](printable(text))


def divert_notes(take: Callable[[str], None]) -> None:
    _note_takers.append(take)


def warn(text: str) -> None:
    note(f"warning: {text}")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shortened(text: str, most: int) -> str:
    """At most `most` characters: the start and the end, and between them a mark that says so."""
    if len(text) <= most:
        return text
    mark = f" [... cut from {len(text):,} characters ...] "
    half = (most - len(mark)) // 2
    return text[:half] + mark + text[-half:]


def suggest(wrong: str, valid: Iterable[str]) -> str:
    """A sentence that names the nearest valid word, or failing that lists them."""
    by_lower = {word.lower(): word for word in valid}
    if nearest := difflib.get_close_matches(wrong.lower(), by_lower, n=1):
        return f"Did you mean {by_lower[nearest[0]]}?"
    words = sorted(by_lower.values())
    return f"Choose from: {', '.join(words[:25])}{', ...' if len(words) > 25 else ''}." if words else ""
