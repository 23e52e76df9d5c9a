"""What the head reads under `--fine`. Every step has a gradient. Stored weights depend on the order."""

import torch
from torch import Tensor
from torch.nn import functional

from mpd.assessors.fast.backbone import View
from mpd.assessors.fast.features import FLOOR, colour_distances, look, spread

_QUIET = 1e-4  # detail of less energy than this counts as none


def fine_features(distorted: View, reference: View | None) -> tuple[Tensor, Tensor]:
    """With a reference: distances of tokens, and of pixels. Without: statistics of pixels, and of tokens."""
    if reference is None:
        patches = distorted.tokens[:, :, 1:]
        channels = torch.cat([patches.mean(2), spread(patches, 2), distorted.tokens[:, :, 0]], 1)
        return torch.cat([look(distorted), *map(_band_statistics, distorted.bands)], 1), channels.flatten(1)
    pixels = [*map(_band_distances, distorted.bands, reference.bands), colour_distances(distorted, reference)]
    distances = _token_distances(distorted.tokens, reference.tokens), torch.cat(pixels, 1)
    return torch.log(distances[0] + FLOOR), torch.log(distances[1] + FLOOR)


def _token_distances(ours: Tensor, theirs: Tensor) -> Tensor:
    """At each depth: of the class token, of the patches one by one, and of their means and deviations."""
    units = functional.normalize(theirs, dim=-1)
    salience = (10 * (units[:, :, 1:] * units[:, :, :1]).sum(-1)).softmax(-1)
    apart = _apart(ours, theirs)
    patches, ours, theirs = apart[:, :, 1:], ours[:, :, 1:], theirs[:, :, 1:]
    parts = [apart[:, :, 0], patches.mean(2), spread(patches, 2), patches.median(2).values]
    parts += [(patches * salience).sum(2), _apart(ours.mean(2), theirs.mean(2))]
    parts += [_apart(spread(ours, 2), spread(theirs, 2))]
    return torch.cat(parts, 1)


def _apart(ours: Tensor, theirs: Tensor) -> Tensor:
    """One minus the cosine, in a form that is exact near 0."""
    return (functional.normalize(ours, dim=-1) - functional.normalize(theirs, dim=-1)).square().sum(-1) / 2


def _band_distances(ours: Tensor, theirs: Tensor) -> Tensor:
    """For each colour: the detail that is wrong, added and lost, each against all that there is."""
    errors, change = (ours - theirs).square().sum(2), _strength(ours) - _strength(theirs)
    energy = ours.square().sum(2) + theirs.square().sum(2) + _QUIET
    local = [
        (part / energy).mean((2, 3)) for part in (errors, change.relu().square(), (-change).relu().square())
    ]
    return torch.cat([*local, errors.mean((2, 3)) / energy.mean((2, 3))], 1)


def _band_statistics(band: Tensor) -> Tensor:
    """Three means of each colour's detail, whose ratios tell edges from noise, and luma's directions."""
    strength = _strength(band).flatten(2)
    means = [strength.mean(2).log(), strength.square().mean(2).log() / 2, (strength + FLOOR).log().mean(2)]
    return torch.cat([*means, (band[:, 0].abs().mean((2, 3)) + _QUIET).log()], 1)


def _strength(band: Tensor) -> Tensor:
    return (band.square().sum(2) + 1e-8).sqrt()
