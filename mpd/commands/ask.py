"""`mpd ask`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import mpd
from mpd.assessors.settings import MODEL_HELP
from mpd.commands.options import DeviceOption, JsonOption
from mpd.commands.output import finish, say, show
from mpd.progress import log


def ask(
    image: Annotated[Path, Argument(metavar="IMAGE", help="An image file.", show_default=False)],
    question: Annotated[str, Argument(metavar="QUESTION", help="In quotes.", show_default=False)],
    model: Annotated[str, Option(metavar="M", help=MODEL_HELP)],
    reference: Annotated[Path | None, Option(metavar="FILE", help="The undistorted image.")] = None,
    choice: Annotated[
        list[str] | None, Option(metavar="TEXT", help="An answer to choose from; give two or more.")
    ] = None,
    tools: Annotated[
        str | None,
        Option(metavar="default|predictors", help="The tools; predictors has mpd-fr2 and mpd-nr2."),
    ] = None,
    device: DeviceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Ask about an image's quality, and see the plan and the evidence behind the answer."""
    result = mpd.ask(
        image, question, model=model, reference=reference, choices=choice or (), tools=tools, device=device
    )
    (row,) = result.table.to_dict("records")
    if as_json:
        show(result.table, as_json=True)
    else:
        for label, text in _lines(row):
            say(f"{label:<11}{text}")
    log.info("ask: %d calls made, %d reused", row["calls"], row["reused"])
    finish(result)


def _lines(row: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    earlier: list[tuple[str, str]] = []
    for number, entry in enumerate(row["trace"], 1):
        yield f"Plan {number}", _plan(entry["plan"])
        yield from (line for line in _evidence(entry) if line not in earlier)
        earlier = list(_evidence(entry))
        if entry["sufficient"] is False:
            yield "  lacking", entry["missing"] or "evidence"
    if row["reasoning"]:
        yield "Reasoning", row["reasoning"]
    if row["answer"] is not None:
        yield "Answer", f"{row['choice']}. {row['answer']}" if row["choice"] else row["answer"]
    if row["score"] is not None:
        yield "Score", f"{row['score']:.2f} of 5"


def _evidence(entry: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for region in entry["clean"]:
        yield "  found", f"{region}: no distortion"
    for found in entry["findings"]:
        analysis = ", {severity}." if found["severity"] else ""
        effect = " {effect}" if found["effect"] and found["effect"] != found["severity"] else ""
        yield "  found", ("{region}: {distortion}" + analysis + effect).format(**found)
    for distortion, tool in entry["selected"].items():
        yield "  chose", f"{tool} for {distortion}"
    for each in entry["measurements"]:
        value = "no score, since {reason}" if each["score"] is None else "{score:.2f} of 5"
        yield "  measured", ("{tool}: " + value).format(**each)


def _plan(plan: Mapping[str, Any]) -> str:
    parts = [
        f"{plan['kind']} question about {', '.join(plan['objects']) or 'the whole image'}",
        plan["reference_mode"],
    ]
    parts += [f"{key}: {', '.join(plan[key])}" for key in ("distortions", "tools", "steps") if plan[key]]
    return "; ".join(parts)
