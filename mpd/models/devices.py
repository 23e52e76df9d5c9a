"""Where a model runs, and in which precision."""

import re
import sys
from functools import cache
from pathlib import Path
from typing import Any

from mpd.errors import MPDError, check_choice

PRECISIONS = ("float32", "bfloat16", "float16")


def pick_device(device: str | None = None) -> str:
    """`device` if it exists; by default a GPU if there is one. Imports torch only if there may be one."""
    if device is None:
        return _gpu() or "cpu"
    check_device_name(device)
    kind, _, index = device.partition(":")
    if kind != "cpu" and (kind != _gpu() or (index and int(index) >= _torch().cuda.device_count())):
        raise MPDError(f"There is no {device} device here. Use --device cpu, or leave the option out.")
    return device


def check_device_name(device: str) -> None:
    if not re.fullmatch(r"cpu|mps|cuda(:\d+)?", device):
        raise MPDError(f"Unknown device {device!r}. Use cpu, cuda, cuda:N or mps.")


def pick_precision(device: str, precision: str = "auto") -> str:
    """`precision`, or for `auto` the fastest that the device computes natively."""
    if check_choice("precision", precision, ("auto", *PRECISIONS)) != "auto":
        return precision
    if device == "cpu":
        return "bfloat16" if _cpu_has_bfloat16() else "float32"
    native = device.startswith("cuda") and _torch().cuda.is_bf16_supported(including_emulation=False)
    return "bfloat16" if native else "float16"


def torch_dtype(precision: str) -> Any:
    return getattr(_torch(), precision)


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or bool(re.search("out of memory|can't allocate", str(error), re.I))


def release_memory() -> None:
    """Hand back to the GPU what models no longer hold."""
    if (torch := sys.modules.get("torch")) and torch.cuda.is_initialized():
        torch.cuda.empty_cache()


def _torch() -> Any:
    import torch

    return torch


@cache
def _gpu() -> str | None:
    drivers = ("/dev/nvidiactl", "/dev/kfd", "/dev/dxg")  # NVIDIA, AMD, WSL
    if sys.platform == "linux" and not any(Path(driver).exists() for driver in drivers):
        return None
    if _torch().cuda.is_available():
        return "cuda"
    return "mps" if _torch().backends.mps.is_available() else None


@cache
def _cpu_has_bfloat16() -> bool:
    info = Path("/proc/cpuinfo")
    return info.exists() and bool(re.search(r"\b(avx512_bf16|amx_bf16)\b", info.read_text()))
