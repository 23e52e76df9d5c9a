"""Several training processes, which accelerate joins. The command starts them and keeps the lock."""

import logging
import os
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch

from mpd.assessors.hawkeye.settings import Settings
from mpd.engines.base import Crash, open_engine
from mpd.errors import MPDError
from mpd.progress import log

Work = Callable[[], dict[str, Any]]

_DIED = "A training process died; it may have run out of memory. The same command goes on from its last save."


def count_processes(settings: Settings, device: str) -> int:
    if device not in ("cpu", "mps", "cuda", "cuda:0"):
        raise MPDError(f"This method cannot take --device {device}. Choose GPUs with CUDA_VISIBLE_DEVICES.")
    devices = torch.cuda.device_count() if device == "cuda" else 1
    count = settings.processes or devices
    if device != "cpu" and count > devices:
        raise MPDError(f"--processes {count} needs as many GPUs, and --device {device} has {devices}.")
    if settings.batch_size % count:
        raise MPDError(
            f"{count} processes cannot share --batch-size {settings.batch_size}. Give a multiple of {count}."
        )
    return count


def run_together(work: Work, count: int, device: str) -> dict[str, Any]:
    """Run `work` in each of `count` processes, and return the result of the first."""
    if count == 1:
        return work()
    with tempfile.TemporaryDirectory(prefix="mpd-train-") as meeting:
        member = partial(_member, work, count, device, Path(meeting), log.getEffectiveLevel())
        result = dict(open_engine(workers=count).map(member, range(count)))[0]
    if isinstance(result, Crash):
        raise MPDError(_DIED)
    return result


def _member(work: Work, count: int, device: str, meeting: Path, level: int, rank: int) -> dict[str, Any]:
    """They meet through a file, so that no port has to be free."""
    if (meeting / str(rank)).exists():  # the engine tries a dead worker again, but the others have gone on
        raise MPDError(_DIED)
    (meeting / str(rank)).touch()
    os.environ.update(
        RANK=str(rank), LOCAL_RANK=str(rank), WORLD_SIZE=str(count), LOCAL_WORLD_SIZE=str(count)
    )
    if sys.platform == "linux":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    if level > logging.DEBUG:
        logging.root.addHandler(logging.NullHandler())  # keeps the libraries quiet
    if rank == 0:
        log.setLevel(level)
        log.addHandler(logging.StreamHandler())
        log.propagate = False
    if device != "cpu":
        torch.cuda.set_device(rank)
    backend = "gloo" if device == "cpu" else "nccl"
    torch.distributed.init_process_group(backend, (meeting / "store").as_uri(), world_size=count, rank=rank)
    result = work()
    torch.distributed.destroy_process_group()
    return result
