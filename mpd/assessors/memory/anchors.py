"""The anchor memory in a model folder: `anchors.json`, the embeddings, and the images."""

import json
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file, save

from mpd.assessors.memory.bank import Bank, Item
from mpd.errors import MPDError, explain
from mpd.io.atomic import write_bytes, write_text

_LIST, _KEYS = "anchors.json", "anchors.safetensors"


def anchor_file(folder: Path, name: str) -> Path:
    if not name.isalnum():
        raise ValueError(f"{name!r} is not the hash of an image")
    return folder / "anchors" / f"{name}.png"


def write_anchors(folder: Path, items: list[Item], keys: np.ndarray) -> None:
    rows = [{"image": item.file.stem, "description": item.description, "score": item.score} for item in items]
    write_text(folder / _LIST, json.dumps(rows, indent=1) + "\n")
    write_bytes(folder / _KEYS, save({"keys": keys}))


def read_anchors(folder: Path) -> Bank:
    try:
        rows, keys = json.loads((folder / _LIST).read_bytes()), load_file(folder / _KEYS)["keys"]
        items = [Item(anchor_file(folder, r["image"]), r["description"], float(r["score"])) for r in rows]
        if len(items) != len(keys):
            raise ValueError(f"{_LIST} and {_KEYS} differ in length")
    except Exception as error:
        raise MPDError(f"The anchors of {folder} are damaged ({explain(error)}). Restore them.") from error
    return Bank(items, keys)
