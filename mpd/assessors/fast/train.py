"""`mpd train fast`: the features are computed once, and the head is fitted to them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from safetensors.torch import load_file, save
from torch import Tensor

from mpd.assessors.examples import Examples
from mpd.assessors.fast.backbone import Backbone, open_backbone
from mpd.assessors.fast.features import features
from mpd.assessors.fast.fine import fine_features
from mpd.assessors.fast.head import OUTPUTS, Head
from mpd.assessors.fast.settings import Settings
from mpd.assessors.fast.views import views
from mpd.assessors.loop import Schedule, fit, trained_state
from mpd.assessors.run import Run
from mpd.dataset.schema import DIMENSIONS
from mpd.io.atomic import write_bytes
from mpd.progress import progress


class Described(NamedTuple):
    """Pairs, with a row of features for each."""

    examples: Examples
    measures: Tensor
    statistics: Tensor


def train(run: Run[Settings]) -> dict[str, Any]:
    settings = run.settings
    if settings.reference:
        run.fitting.require_references()
    backbone = open_backbone(settings.backbone, None, settings, run.device)
    fitting = describe(run.fitting, backbone, settings, run.scratch / "fitting")
    selection = describe(run.selection, backbone, settings, run.scratch / "selection")
    head, details = fit_head(fitting, selection, settings, run.scratch / "state.pt")
    run.folder.write_weights(trained_state(head))
    local = Path(settings.backbone).is_dir()
    return details | {
        "backbone": str(Path(settings.backbone).absolute()) if local else settings.backbone,
        "revision": backbone.checkpoint.revision,
    }


def fit_head(
    fitting: Described, selection: Described, settings: Settings, checkpoint: Path
) -> tuple[Head, dict[str, Any]]:
    measures, statistics = fitting.measures, fitting.statistics
    truth = torch.tensor(_truth(fitting.examples), dtype=torch.float32)
    torch.manual_seed(settings.seed)
    widths = [measures.shape[1], statistics.shape[1]]
    head = Head(widths[0], widths[1], settings)
    head.measures.adapt(measures)
    head.statistics.adapt(statistics)
    head.outputs.adapt(truth)
    wanted, known = head.outputs(truth).nan_to_num(), truth.isfinite()

    if settings.fine and settings.reference:
        columns = [measures, statistics, wanted]
        measures, statistics, wanted = (_without_shared_error(fitting.examples, each) for each in columns)

    def loss(positions: np.ndarray) -> Tensor:
        errors = head(measures[positions], statistics[positions]) - wanted[positions]
        return (errors.square() * known[positions]).sum(1).mean() + head.penalty() / len(truth)

    course = fit(
        head,
        Schedule.of(settings, weight_decay=0),
        size=len(truth),
        loss=loss,
        judge=lambda: selection.examples.srcc(head(selection.measures, selection.statistics)[:, 0]),
        checkpoint=checkpoint,
    )
    outputs = [name for name, given in zip(OUTPUTS, known.any(0), strict=True) if given]
    return head, course | {"widths": widths, "outputs": outputs}


def _without_shared_error(examples: Examples, rows: Tensor) -> Tensor:
    """Each row less most of its reference's lead over the mean: generalised least squares.

    The copies of a reference share its questions, and so an error, which is about as large as their own.
    """
    rows, mean = rows.clone(), rows.mean(0)
    for positions in examples.by_reference():
        rows[positions] -= (1 - (1 + len(positions)) ** -0.5) * (rows[positions].mean(0) - mean)
    return rows


def _truth(examples: Examples) -> np.ndarray:
    """The values that the head learns to predict.

    `mos_raw` means the same in every dataset. Any other target is stretched to the range of the first.
    """
    first, rows = examples.sources[0], examples.rows
    alike = rows["dataset"].map(lambda index: examples.sources[index].target == first.target == "mos_raw")
    unit = rows["unit"].mask(alike, (rows["target"] - first.low) / (first.high - first.low))
    return np.column_stack([unit, rows[list(DIMENSIONS)]]).astype(float)


def describe(examples: Examples, backbone: Backbone, settings: Settings, cache: Path) -> Described:
    """Kept reference by reference, so that a stopped run goes on from there."""
    groups, parts = list(examples.by_reference()), []
    read = fine_features if settings.fine else features
    with progress("features", len(examples), "pairs") as advance:
        for number, positions in enumerate(groups):
            file = cache / f"{number}.safetensors"
            if not file.exists():
                against = (
                    next(views(backbone, [examples.reference(positions[0])])) if settings.reference else None
                )
                found = [read(view, against) for view in views(backbone, map(examples.distorted, positions))]
                columns = (torch.cat(column).cpu() for column in zip(*found, strict=True))
                write_bytes(file, save(dict(zip(("measures", "statistics"), columns, strict=True))))
            parts.append(load_file(file))
            advance(len(positions))
    order = np.argsort(np.concatenate(groups))
    measures, statistics = (
        torch.cat([part[name] for part in parts])[order] for name in ("measures", "statistics")
    )
    return Described(examples, measures, statistics)
