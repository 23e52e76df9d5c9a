import os
import signal
import time

import pytest

from mpd.engines.base import Crash, Resources, open_engine
from mpd.engines.threads import core_count
from mpd.errors import MPDError


class Counting:
    """Stands for work that loads a model on first use."""

    calls = 0

    def __call__(self, unit):
        self.calls += 1
        return os.getpid(), self.calls


@pytest.mark.parametrize("workers", [1, 2])
def test_every_unit_comes_back_with_its_output(workers):
    found = dict(open_engine(workers=workers).map(lambda unit: unit * unit, range(7)))
    assert found == {0: 0, 1: 1, 2: 4, 3: 9, 4: 16, 5: 25, 6: 36}


def test_work_keeps_its_state_within_each_worker():
    outputs = [output for _, output in open_engine(workers=2).map(Counting(), range(8))]
    processes = {process for process, _ in outputs}
    assert len(processes) == 2 and os.getpid() not in processes
    assert sum(calls == 1 for _, calls in outputs) == 2


def test_a_worker_whose_caches_grow_keeps_its_models():
    cache = []

    def work(unit):
        if unit == 1:
            cache.append(b"x" * 400_000_000)
            time.sleep(1.1)  # loky looks at a worker's size once a second
        return os.getpid()

    outputs = open_engine(workers=2).map(work, range(3), resources=Resources(whole_machine=True))
    assert len({process for _, process in outputs}) == 1


def test_a_killed_worker_is_replaced_and_only_a_unit_that_always_kills_fails(tmp_path):
    def work(unit):
        first_time = not (tmp_path / unit).exists()
        (tmp_path / unit).touch()
        if unit == "always" or (unit == "once" and first_time):
            os.kill(os.getpid(), signal.SIGKILL)
        return unit.upper()

    found = dict(open_engine(workers=2).map(work, ["a", "once", "always", "b"]))
    assert isinstance(found.pop("always"), Crash)
    assert found == {"a": "A", "once": "ONCE", "b": "B"}


def test_an_error_in_a_worker_reaches_the_caller_as_itself():
    def work(unit):
        raise OSError(28, "No space left on device", "a.png")

    with pytest.raises(OSError, match="No space") as caught:
        list(open_engine(workers=2).map(work, [1]))
    assert (caught.value.errno, caught.value.filename) == (28, "a.png")


@pytest.mark.parametrize("workers", [1, 2])
def test_a_worker_has_one_thread_unless_it_has_the_whole_machine(workers):
    def threads(unit):
        return int(os.environ["OMP_NUM_THREADS"])

    engine, before = open_engine(workers=workers), dict(os.environ)
    assert dict(engine.map(threads, [0])) == {0: 1}
    assert dict(engine.map(threads, [0], resources=Resources(whole_machine=True))) == {0: core_count()}
    assert dict(os.environ) == before


def test_workers_that_would_not_fit_in_memory_do_not_start():
    outputs = open_engine(workers=2).map(Counting(), range(4), resources=Resources(memory_gb=1e6))
    assert len({process for _, (process, _) in outputs}) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "rey"}, "Did you mean 'ray'"),
        ({"workers": 0}, "at least 1"),
        ({"address": "a:1"}, "--engine ray"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(MPDError, match=message):
        open_engine(**options)
