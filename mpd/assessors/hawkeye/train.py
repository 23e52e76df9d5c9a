"""`mpd train hawkeye`: check the degraded copies, then reinforce."""

import gc
from collections import Counter
from functools import partial
from typing import Any

from mpd.assessors.folder import ModelFolder, is_model_folder
from mpd.assessors.hawkeye.double_check import choose_degradations
from mpd.assessors.hawkeye.processes import count_processes, run_together
from mpd.assessors.hawkeye.review import Review
from mpd.assessors.hawkeye.settings import Settings
from mpd.assessors.reasoning.calls import Caller
from mpd.assessors.reasoning.named_model import name_model
from mpd.assessors.run import Run
from mpd.dataset.record import installed_versions
from mpd.errors import MPDError, import_extra
from mpd.models.devices import release_memory


def train(run: Run[Settings]) -> dict[str, Any]:
    for module in ("trl", "peft"):
        import_extra(module, "train")
    from mpd.assessors.hawkeye.worker import learn

    model, processes = name_model(run.settings.model), count_processes(run.settings, run.device)
    if not model.name.is_checkpoint:  # said before the double check, which may cost money
        raise MPDError(f"{model.text} cannot be trained. Give a name on the hub or a folder as --model.")
    start = {"model": model.text, **model.identity}
    degradations = _degradations(run)
    _free(run.device)
    details = run_together(partial(learn, run, model, degradations, processes), processes, run.device)
    _free(run.device)
    return details | {
        "start": start,
        "degradations": dict(sorted(Counter(name or "none" for name in degradations).items())),
        "processes": processes,
        "versions": installed_versions("trl", "peft", "accelerate"),
    }


def _degradations(run: Run[Settings]) -> list[str | None]:
    settings, checker, review = run.settings, None, None
    if not settings.needs_degraded:
        return [None] * len(run.fitting)
    if settings.double_check != "off":
        checker = Caller(name_model(settings.checker or before_warm_start(settings.model)), run.device)
    if settings.double_check == "person":
        review = Review(run.folder.path / "review.csv", run.scratch / "review")
    return choose_degradations(run.fitting, checker, review)


def before_warm_start(model: str) -> str:
    """A warm start was taught to rate and compare, and may no longer answer with yes or no."""
    if is_model_folder(model) and (record := ModelFolder.open(model).record)["method"] == "reason":
        return record["details"].get("start", {}).get("model", model)
    return model


def _free(device: str) -> None:
    """The checker, the trained model and the one that is judged each need the GPU to themselves."""
    if device != "cpu":
        gc.collect()
        release_memory()
