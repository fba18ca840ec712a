"""Time and memory, measured the same way by every benchmark."""

import dataclasses
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

# Otherwise a warm-up on a small case might leave the compiling to a run that is timed.
os.environ["TRAFOLAB_COMPILE"] = "1"


class Timing(NamedTuple):
    seconds: float
    answer: Any


def race(
    *runners: Callable[[], Any],
    repeats: int = 5,
    clock: Callable[[], float] = time.perf_counter,
    before: Callable[[], Any] = lambda: None,
) -> list[Timing]:
    """The best wall time of each runner. They take turns, so a busy moment hits all alike."""
    best = [Timing(float("inf"), None)] * len(runners)
    for _ in range(repeats):
        for k, runner in enumerate(runners):
            before()
            start = clock()
            answer = runner()
            best[k] = Timing(min(clock() - start, best[k].seconds), answer)
    return best


def on_copies(study: Callable[[Any], Any], network: Any, repeats: int) -> Callable[[], Any]:
    """A runner that gives `study` a new copy of the network each time, with nothing compiled."""
    copies = [dataclasses.replace(network) for _ in range(repeats)]
    return lambda: study(copies.pop())


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a fresh Python that runs `code` in this folder. Linux only."""
    script = f"{code}\nprint(open('/proc/self/status').read())"
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parent,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return int(re.findall(r"VmHWM:\s*(\d+)", done.stdout)[-1]) * 1024 / 1e6


def machine() -> str:
    """What the figures were measured on."""
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    processor = names[0] if names else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
