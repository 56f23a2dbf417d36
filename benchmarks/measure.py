"""Processor time and peak memory of one piece of work."""

import contextlib
import ctypes
import gc
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Timing(NamedTuple):
    value: float
    seconds: float  # of processor time
    peak_mb: float  # of the whole process


def measure(work: Callable[[], float]) -> Timing:
    gc.collect()
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)  # glibc: give back what earlier work has freed
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # Linux: forget this process's earlier peak
    start = time.process_time()
    value = work()
    seconds, peak = time.process_time() - start, math.nan
    with contextlib.suppress(OSError):
        peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return Timing(value, seconds, peak)
