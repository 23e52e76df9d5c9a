"""How long `mpd --help` takes."""

import statistics
from collections.abc import Iterator

from scripts.bench.timing import Figure, cost_of_python


def measure() -> Iterator[Figure]:
    for name, arguments in (("mpd --help", ("-m", "mpd", "--help")), ("Python alone", ("-c", "pass"))):
        yield name, statistics.median(cost_of_python(*arguments).seconds for _ in range(9)), "s"
