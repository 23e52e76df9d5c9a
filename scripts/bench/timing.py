"""Clocks."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

Figure = tuple[str, float, str]
"""A name, a value and its unit."""


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    peak_mb: float


def processor_seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def cost_of_python(*arguments: object) -> Cost:
    """Run Python in a process of its own. A small one starts it, since a child inherits its parent's peak."""
    command = [sys.executable, __file__, *map(str, arguments)]
    return Cost(*map(float, subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()))


if __name__ == "__main__":
    start = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, *sys.argv[1:]], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    messages = child.stderr.read() if child.stderr else b""
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(messages.decode())
    print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
