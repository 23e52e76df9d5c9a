"""What the head reads. Every step has a gradient. Stored weights depend on these features and their order."""

import torch
from torch import Tensor
from torch.nn import functional

from mpd.assessors.fast.backbone import View

FLOOR = 1e-3  # below it, the logarithm of a distance turns linear
_ANCHOR_WIDTH = 0.03


def features(distorted: View, reference: View | None) -> tuple[Tensor, Tensor]:
    """A few telling measures, and many channel statistics. A reference may be one for the whole batch."""
    if reference is None:
        return look(distorted), _channel_statistics(distorted)
    distances = torch.cat([_token_distances(distorted, reference), colour_distances(distorted, reference)], 1)
    measures = [torch.log(distances.clamp(min=0) + FLOOR), _layout_overlaps(distorted, reference)]
    return torch.cat(measures, 1), (_channel_statistics(distorted) - _channel_statistics(reference)).abs()


def _channel_statistics(view: View) -> Tensor:
    patches = view.tokens[:, :, 1:]
    return torch.cat([patches.mean(2), spread(patches, 2)], 1).flatten(1)


def look(view: View) -> Tensor:
    """How bright, colourful and varied an image is, and how far its tokens agree with each other."""
    tokens = functional.normalize(view.tokens, dim=-1)
    salience = (tokens[:, :, 1:] * tokens[:, :, :1]).sum(-1)
    tones = _tones(view.colours).flatten(2)
    parts = [salience.mean(2), spread(salience, 2), tokens[:, :, 1:].mean(2).norm(dim=-1)]
    return torch.cat([*parts, tones.mean(2), spread(tones, 2)], 1)


def _token_distances(distorted: View, reference: View) -> Tensor:
    ours, theirs = (functional.normalize(view.tokens, dim=-1) for view in (distorted, reference))
    apart = 1 - (ours * theirs).sum(-1)
    patches = apart[:, :, 1:]
    salience = (10 * (theirs[:, -1:, 1:] * theirs[:, -1:, :1]).sum(-1)).softmax(-1)
    pooled = 1 - functional.cosine_similarity(ours[:, :, 1:].mean(2), theirs[:, :, 1:].mean(2), dim=-1)
    parts = [patches.mean(2), spread(patches, 2), patches.median(2).values, (patches * salience).sum(2)]
    return torch.cat([apart[:, :, 0], pooled, *parts], 1)


def colour_distances(distorted: View, reference: View) -> Tensor:
    """The backbone all but ignores colour, which answers often name."""
    shifts = (_tones(distorted.colours) - _tones(reference.colours)).abs().flatten(2)
    ours, theirs = _palette(distorted.colours), _palette(reference.colours)
    changed = [
        functional.adaptive_avg_pool2d(ours - theirs, cells).abs().sum(1).flatten(1).mean(1)
        for cells in (1, 3, ours.shape[-1])
    ]
    return torch.cat([shifts.mean(2), torch.stack(changed, 1)], 1)


def _layout_overlaps(distorted: View, reference: View) -> Tensor:
    """How far the subject keeps its outline, and it and the background their commonest colours."""
    ours, theirs = _subject(distorted), _subject(reference)
    found = [
        torch.minimum(ours, theirs).sum((1, 2, 3)) / torch.maximum(ours, theirs).sum((1, 2, 3)).add(1e-6)
    ]
    palettes = _palette(distorted.colours), _palette(reference.colours)
    for regions in ((ours, theirs), (1 - ours, 1 - theirs)):
        shares = [
            functional.normalize((palette * region).sum((2, 3)) + 1e-3, p=1)
            for palette, region in zip(palettes, regions, strict=True)
        ]
        found.append(torch.minimum(*shares).sum(1))
        found.append(torch.minimum(*((5 * share.log()).softmax(1) for share in shares)).sum(1))
    return torch.stack(found, 1)


def _subject(view: View) -> Tensor:
    """A soft mask of the thumbnail: two-means on the patches, from the interior against the rim."""
    patches, (rows, columns) = functional.normalize(view.tokens[:, -1, 1:], dim=-1), view.grid
    share = functional.pad(patches.new_ones(rows - 2, columns - 2), (1, 1, 1, 1)).reshape(1, -1, 1)
    for _ in range(5):
        inside, outside = (functional.normalize((x * patches).sum(1), dim=-1) for x in (share, 1 - share))
        margin = patches @ (inside - outside)[..., None]
        share = (10 * margin).sigmoid()
    enlarged = functional.interpolate(
        margin.reshape(-1, 1, rows, columns), view.colours.shape[2:], mode="bilinear"
    )
    return (30 * enlarged).sigmoid()


def _tones(colours: Tensor) -> Tensor:
    """Value, chroma, saturation and the two opponent axes."""
    red, green, blue = colours.unbind(1)
    value = colours.amax(1)
    chroma = value - colours.amin(1)
    return torch.stack([value, chroma, chroma / (value + 0.05), red - green, (red + green) / 2 - blue], 1)


def _palette(colours: Tensor) -> Tensor:
    """Each pixel's soft membership of 27 colours."""
    steps = colours.new_tensor([1 / 6, 1 / 2, 5 / 6])
    anchors = torch.cartesian_prod(steps, steps, steps)[:, :, None, None]
    return (-(colours[:, None] - anchors).square().sum(2) / _ANCHOR_WIDTH).softmax(1)


def spread(values: Tensor, axis: int) -> Tensor:
    """The standard deviation, with a finite gradient where it is 0."""
    return (values.var(axis, correction=0) + 1e-10).sqrt()
