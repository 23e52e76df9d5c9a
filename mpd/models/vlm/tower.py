"""Sparing a frozen vision tower: it sees each tile once, and if wanted only one tile of an image."""

import hashlib
from collections import OrderedDict
from typing import Any

import torch

from mpd.errors import MPDError
from mpd.models.pretrained import Checkpoint

_TILING = ("do_image_splitting", "crop_to_patches", "do_pan_and_scan")  # Idefics, InternVL, Gemma


def one_tile_options(checkpoint: Checkpoint) -> dict[str, Any]:
    """The settings with which its image processor makes one tile of the whole image."""
    checkpoint.pin()
    processor = checkpoint.load_part("AutoImageProcessor")
    known = processor.valid_kwargs.__annotations__
    options: dict[str, Any] = {name: False for name in _TILING if name in known}
    if not options:
        raise MPDError(f"{checkpoint.model} has no tiling to switch off. Name it without @one-tile.")
    if tile := getattr(processor, "max_image_size", None):  # or the image is enlarged before it is shrunk
        options["size"] = dict(tile)
    return options


def remember_tiles(network: Any, gigabytes: int) -> None:
    """Make the network's tower keep its latest outputs. Those get no gradient.

    A tower that takes all patches of a batch as one sequence, as Qwen's does, runs as before.
    """
    tower = network.get_encoder(modality="image")
    if tower is not network:
        tower.forward = _Remembering(tower.forward, gigabytes * 2**30)


class _Remembering:
    """A tower's `forward`, run tile by tile. The outputs wait on the CPU."""

    def __init__(self, forward: Any, most_bytes: int) -> None:
        self._forward, self._most_bytes = forward, most_bytes
        self._kept: OrderedDict[str, Any] = OrderedDict()

    def __call__(self, *values: Any, **named: Any) -> Any:
        tensors = [value for value in (*values, *named.values()) if torch.is_tensor(value)]
        tiles = next((len(each) for each in tensors if each.ndim == 4), 0)
        if not tiles or any(each.shape[:1] != (tiles,) for each in tensors):
            return self._forward(*values, **named)
        outputs = [
            self._tile(*_mapped(lambda x, at=at: x[at : at + 1], (values, named))) for at in range(tiles)
        ]
        return _mapped(lambda *parts: torch.cat(parts).to(tensors[0].device), *outputs)

    @torch.no_grad()
    def _tile(self, values: Any, named: Any) -> Any:
        key = repr(_mapped(_digest, (values, named)))
        if key not in self._kept:
            self._kept[key] = _mapped(torch.Tensor.cpu, self._forward(*values, **named))
        self._kept.move_to_end(key)
        output, sizes = self._kept[key], list[int]()
        _mapped(lambda x: sizes.append(x.nbytes), output)
        while len(self._kept) * sum(sizes) > self._most_bytes:
            self._kept.popitem(last=False)
        return output


def _digest(tensor: torch.Tensor) -> tuple[Any, ...]:
    return *tensor.shape, hashlib.sha256(tensor.contiguous().view(torch.uint8).cpu().numpy().data).hexdigest()


def _mapped(function: Any, *trees: Any) -> Any:
    """`function` on the tensors that lie at the same place in nested tuples, dicts and model outputs."""
    first = trees[0]
    if torch.is_tensor(first):
        return function(*trees)
    if isinstance(first, dict):
        return type(first)(**{key: _mapped(function, *(tree[key] for tree in trees)) for key in first})
    if isinstance(first, tuple | list):
        return type(first)(_mapped(function, *parts) for parts in zip(*trees, strict=True))
    return first
