"""Train the network of `cnn_denoise` on a folder of clean photos, then judge it on those held out.

    python scripts/train_denoiser.py FOLDER [-o WEIGHTS] [--steps N]

Every fifth photo, in name order, is held out. `--steps 0` only judges the weights that are there.
The shipped weights come from the 25 photos of GB82 (Gianni Rosato, CC0) and the default settings.
"""

import argparse
import sys
import time
from pathlib import Path

import cv2
import numpy as np
import torch
from safetensors.numpy import save as serialize
from scipy.fft import dct
from torch import nn

WEIGHTS = Path(__file__).parents[1] / "mpd" / "corruptions" / "denoiser.safetensors"
CELL, WIDTH, BLOCKS = 4, 32, 2
PATCH, BATCH = 80, 16
SIGMAS = (20, 140)


class Denoiser(nn.Module):
    """Residual blocks over 4×4 cells of pixels. Input and output are (pixel − 128) / 256."""

    def __init__(self) -> None:
        super().__init__()
        self.head = nn.Conv2d(3 * CELL**2, WIDTH, 1)
        self.body = nn.ModuleList(nn.Conv2d(WIDTH, WIDTH, 3, padding=1) for _ in range(2 * BLOCKS))
        self.tail = nn.Conv2d(WIDTH, 3 * CELL**2, 3, padding=1)
        basis = torch.from_numpy(lowest_frequencies())
        with torch.no_grad():  # start as a low-pass filter, which a short training can refine
            for layer in (self.head, self.tail, *self.body[1::2]):
                layer.weight.zero_()
                layer.bias.zero_()
            self.head.weight[:, :, 0, 0] = basis
            self.tail.weight[:, :, 1, 1] = basis.T * torch.where(torch.arange(WIDTH) < 3, 1.0, 0.1)

    def forward(self, cells: torch.Tensor) -> torch.Tensor:
        features = self.head(cells)
        for first, second in zip(self.body[::2], self.body[1::2], strict=True):
            features = features + second(first(features).relu())
        return self.tail(features)


def lowest_frequencies() -> np.ndarray:
    """The WIDTH cosine patterns of a cell that carry most of a photo, as rows."""
    waves, colors = dct(np.eye(CELL), axis=0, norm="ortho"), dct(np.eye(3), axis=0, norm="ortho")
    order = sorted(np.ndindex(CELL, CELL, 3), key=lambda i: (i[0] + i[1]) * (3 if i[2] else 1))
    patterns = [np.einsum("y,x,c->yxc", waves[y], waves[x], colors[c]) for y, x, c in order[:WIDTH]]
    return np.reshape(patterns, (WIDTH, -1)).astype(np.float32)


def patch(photos: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """A random crop, turned, mirrored and with its colours swapped or inverted at random."""
    photo = photos[rng.integers(len(photos))]
    y, x = (rng.integers(side - PATCH + 1) for side in photo.shape[:2])
    crop = np.rot90(photo[y : y + PATCH, x : x + PATCH], rng.integers(4))[:, :: rng.choice((1, -1))]
    crop = crop[..., rng.permutation(3)] if rng.random() < 0.5 else crop
    return 255 - crop if rng.random() < 0.25 else crop


def batch(photos: list[np.ndarray], noise: torch.Tensor, rng: np.random.Generator) -> list[torch.Tensor]:
    """Noisy and clean cells; the noise is a random stretch of the standard normal values `noise`."""
    side = PATCH // CELL
    pixels = np.stack([patch(photos, rng) for _ in range(BATCH)]).reshape(BATCH, side, CELL, side, -1)
    clean = torch.from_numpy(pixels.swapaxes(2, 3).reshape(BATCH, side, side, -1)).float()
    start = rng.integers(len(noise) - clean.numel())
    sigma = torch.empty(BATCH, 1, 1, 1).uniform_(*SIGMAS)
    noisy = (clean + sigma * noise[start : start + clean.numel()].view_as(clean)).clamp(0, 255)
    return [((cells - 128) / 256).permute(0, 3, 1, 2) for cells in (noisy, clean)]


def train(photos: list[np.ndarray], *, steps: int) -> Denoiser:
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    photos = photos + [cv2.resize(p, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for p in photos]
    noise = torch.randn(8_000_000)
    model = Denoiser().to(memory_format=torch.channels_last)
    optimizer = torch.optim.AdamW(model.parameters(), betas=(0.9, 0.99), weight_decay=0.02, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, 3e-3, total_steps=steps, pct_start=0.05, cycle_momentum=False
    )
    for step in range(steps):
        noisy, clean = batch(photos, noise, rng)
        with torch.autocast("cpu", torch.bfloat16):
            restored = model(noisy)
        loss = (restored.float() - clean).square().mean((1, 2, 3)).sqrt().mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
        if step % 500 == 0:
            print(f"step {step}: RMSE {256 * loss.item():.1f}, {time.process_time():.0f} s", file=sys.stderr)
    return model


def save(model: Denoiser, path: Path) -> None:
    """Write kernels as (height, width, in, out), the order in which the package multiplies them."""
    tensors = {name: t.permute(2, 3, 1, 0) if t.ndim == 4 else t for name, t in model.state_dict().items()}
    path.write_bytes(serialize({name: np.ascontiguousarray(t.numpy()) for name, t in tensors.items()}))


def judge(photos: list[np.ndarray], path: Path) -> None:
    """Print the mean PSNR in dB of the noisy photos, the best Gaussian filter and the network."""
    from mpd.corruptions.denoiser import denoise
    from mpd.corruptions.noise import white_noise

    def psnr(images: list[np.ndarray]) -> float:
        return float(np.mean([cv2.PSNR(*pair) for pair in zip(photos, images, strict=True)]))

    print("| Noise σ | Noisy | Best Gaussian filter | Network |\n|---|---|---|---|")
    rng = np.random.default_rng(0)
    for sigma in (30, 55, 80, 110):
        noisy = [white_noise(photo, sigma, rng=rng) for photo in photos]
        blurred = max(psnr([cv2.GaussianBlur(n, (0, 0), s) for n in noisy]) for s in np.arange(0.5, 6, 0.1))
        restored = psnr([denoise(n, weights=path) for n in noisy])
        print(f"| {sigma} | {psnr(noisy):.1f} | {blurred:.1f} | {restored:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="five or more PNG photos, 160 px a side or larger")
    parser.add_argument("-o", "--output", type=Path, default=WEIGHTS)
    parser.add_argument("--steps", type=int, default=12_000)
    options = parser.parse_args()
    photos = [cv2.imread(str(path), cv2.IMREAD_COLOR_RGB) for path in sorted(options.folder.glob("*.png"))]
    if len(photos) < 5 or any(photo is None or min(photo.shape[:2]) < 2 * PATCH for photo in photos):
        parser.error(f"{options.folder} must hold five or more PNG photos, {2 * PATCH} px a side or larger")
    if options.steps:
        save(train([p for i, p in enumerate(photos) if i % 5 != 4], steps=options.steps), options.output)
    judge(photos[4::5], options.output)


if __name__ == "__main__":
    main()
