"""A small untrained open_clip model."""

import json

import open_clip
import torch
from safetensors.torch import save_file

CONFIG = {
    "embed_dim": 32,
    "vision_cfg": {"image_size": 32, "layers": 1, "width": 32, "head_width": 16, "patch_size": 8},
    "text_cfg": {"context_length": 16, "vocab_size": 49408, "width": 16, "heads": 2, "layers": 1},
}


def save_clip(folder, seed=0, config=CONFIG):
    """Write it as open_clip's `local-dir:` wants it, and return the network."""
    torch.manual_seed(seed)
    network = open_clip.CLIP(**config).eval().requires_grad_(False)
    folder.mkdir(exist_ok=True)
    (folder / "open_clip_config.json").write_text(json.dumps({"model_cfg": config}))
    save_file(network.state_dict(), folder / "open_clip_model.safetensors")
    return network
