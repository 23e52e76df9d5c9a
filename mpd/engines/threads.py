"""Keeping the numerical libraries to a set number of threads."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import loky
from threadpoolctl import threadpool_limits

_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")


def core_count() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    return loky.cpu_count()


def thread_environment(threads: int) -> dict[str, str]:
    """The environment that sets the thread count of libraries imported from now on."""
    return dict.fromkeys(_VARIABLES, str(threads)) | {"TOKENIZERS_PARALLELISM": "false"}


@contextmanager
def limit_threads(threads: int) -> Iterator[None]:
    """Limit this process for the length of the block, whether a library is imported before it or in it."""
    before = _set_library_threads(dict.fromkeys(("torch", "cv2"), threads))
    try:
        with environment(thread_environment(threads)), threadpool_limits(threads):
            yield
    finally:
        _set_library_threads(dict.fromkeys(("torch", "cv2"), core_count()) | before)


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables for the length of the block."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _set_library_threads(counts: dict[str, int]) -> dict[str, int]:
    before = {}
    if torch := sys.modules.get("torch"):
        before["torch"] = torch.get_num_threads()
        torch.set_num_threads(counts["torch"])
    if cv2 := sys.modules.get("cv2"):
        before["cv2"] = cv2.getNumThreads()
        cv2.setNumThreads(counts["cv2"])
    return before
