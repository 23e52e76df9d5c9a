"""Keeping the numerical libraries to a set number of threads."""

import os
import sys
from collections.abc import Iterator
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
    wanted = thread_environment(threads)
    environment = {name: os.environ.get(name) for name in wanted}
    before = _set_library_threads(dict.fromkeys(("torch", "cv2"), threads))
    os.environ.update(wanted)
    try:
        with threadpool_limits(threads):
            yield
    finally:
        for name, value in environment.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
        _set_library_threads(dict.fromkeys(("torch", "cv2"), core_count()) | before)


def _set_library_threads(counts: dict[str, int]) -> dict[str, int]:
    before = {}
    if torch := sys.modules.get("torch"):
        before["torch"] = torch.get_num_threads()
        torch.set_num_threads(counts["torch"])
    if cv2 := sys.modules.get("cv2"):
        before["cv2"] = cv2.getNumThreads()
        cv2.setNumThreads(counts["cv2"])
    return before
