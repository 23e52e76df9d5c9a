"""`mpd train agentic`: calibrate the tools, then fine-tune the model on the three roles."""

from typing import Any

import numpy as np

from mpd.assessors.agentic.calibration import calibrate, tool_values
from mpd.assessors.agentic.cases import cases_of
from mpd.assessors.agentic.instructions import build_instructions
from mpd.assessors.agentic.settings import TOOL_SETS, Settings
from mpd.assessors.agentic.tools import FILE
from mpd.assessors.reasoning.named_model import name_model, save_checkpoint
from mpd.assessors.run import Run
from mpd.errors import MPDError
from mpd.registry import split_names


def train(run: Run[Settings]) -> dict[str, Any]:
    settings, named = run.settings, name_model(run.settings.model)
    if settings.epochs and not named.name.is_checkpoint:
        raise MPDError(f"{named.text} cannot be fine-tuned. Add --epochs 0 to calibrate the tools for it.")
    expanded = [TOOL_SETS.get(name, name) for name in split_names(settings.tools)]
    if not (tools := list(dict.fromkeys(split_names(",".join(expanded))))):
        raise MPDError("--tools is empty. Name at least one metric of `mpd list metrics`.")
    if settings.reference:
        run.fitting.require_references()
    wrapped = {"model": named.text, "identity": named.identity}
    values = tool_values(run.fitting, tools, run.device)
    library = calibrate(run.fitting.rows, values)
    if not settings.epochs:
        library.write(run.folder.path / FILE)
        return wrapped

    from mpd.assessors.loop import Schedule
    from mpd.assessors.reasoning.student import Student, fine_tune

    rng = np.random.default_rng(settings.seed)
    fitting = build_instructions(cases_of(run.fitting, values), library, rng)
    held_back = cases_of(run.selection, tool_values(run.selection, tools, run.device))
    selection = build_instructions(held_back, library, rng)
    schedule = Schedule.of(settings)
    model = named.load_for_training(run.device)
    course = fine_tune(Student(model), fitting, selection, schedule, run.scratch / "state.pt")
    save_checkpoint(model, run.folder)
    library.write(run.folder.path / FILE)
    return wrapped | course | {"instructions": len(fitting)}
