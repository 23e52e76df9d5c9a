"""What each role is asked. The agent and its training instructions both take their words from here."""

from collections.abc import Sequence

from mpd.assessors.agentic.findings import LEVELS, OVERALL, Evidence, Round
from mpd.assessors.agentic.tools import Tool
from mpd.assessors.reasoning.calls import lettered, multiple_choice

WORDING = 6  # raise it with any change to a prompt or its reading, so that cached scores are made again
RATE = "Rate the quality of this image."
GRADES = LEVELS[::-1]

_KINDS = (
    "The distortions are: blur; chrominance (shifted, bleeding or banded colours); compression; contrast "
    "(also saturation and oversharpening); luminance (too bright or dark); noise (also smearing by a "
    "denoiser); spatial (moved or lost blocks, jitter, pixelation)."
)
STEP_RULES = (
    "The steps are: detect (find distortions, unless the question names some); analyse (judge their "
    "strength, always); select (choose tools, unless it names a tool or an object); run (measure, after "
    "select or if it names a tool). A question that is not about quality needs none."
)


def planning(question: str, tools: Sequence[str], compared: bool, earlier: Round | None = None) -> str:
    lines = ["Plan how to answer a question about an image.", _KINDS, STEP_RULES]
    lines += [
        f"The tools are: {', '.join(tools)}.",
        *["The image has a reference."] * compared,
        asked(question),
    ]
    if earlier and earlier.verdict:
        lines += [
            f"This plan fell short, so add what it lacked: {earlier.plan.model_dump_json()}",
            f"Missing: {earlier.verdict.missing or 'evidence'}",
        ]
    form = (
        'Reply with JSON only: {"kind": "quality", or "other" for content, style or mood, "objects": [up to '
        'four objects or regions that the question names], "distortions": [those that it names], "tools": '
        '[those that it names], "steps": [those that it needs]}'
    )
    return "\n".join([*lines, form])


def detecting(question: str, region: str, compared: bool) -> str:
    task = f"Which distortions are visible in this region: {region}?"
    form = 'Reply with JSON only: {"distortions": [their names; an empty list if there is none]}'
    return "\n".join([*shown(compared), _KINDS, asked(question), task, form])


def analysing(question: str, region: str, distortion: str, compared: bool) -> str:
    task = f"Judge the distortion {distortion} in this region: {region}."
    form = (
        'Reply with JSON only: {"severity": "none", "slight", "moderate", "severe" or "extreme", '
        '"effect": one short sentence on what it does to the picture}'
    )
    return "\n".join([*shown(compared), asked(question), task, form])


def selecting(distortion: str, tools: Sequence[Tool]) -> str:
    form = 'Reply with JSON only: {"tool": its name}'
    uses = [f" is best for: {', '.join(tool.suits) or 'nothing'}" for tool in tools]
    return "\n".join([tool_question(distortion, tools, uses), form])


def tool_question(distortion: str, tools: Sequence[Tool], uses: Sequence[str] = ()) -> str:
    """Without `uses` it tests the model, since nothing in it says which tool is right."""
    listed = [
        f"- {tool.name} ({tool.description}){use}"
        for tool, use in zip(tools, uses or [""] * len(tools), strict=True)
    ]
    case = f"{OVERALL} quality" if distortion == OVERALL else f"quality under {distortion}"
    return "\n".join([*listed, f"Which of these tools should measure {case}?"])


def reflecting(question: str, evidence: Evidence) -> str:
    form = (
        "Is that enough to answer the question, together with a look at the image? "
        'Reply with JSON only: {"sufficient": true or false, "missing": what is lacking, or null}'
    )
    return "\n".join([asked(question), gathered(evidence), form])


def answering(question: str, choices: Sequence[str], evidence: Evidence, compared: bool) -> str:
    answer = "the right option" if choices else "a short answer"
    form = (
        "Use the evidence, and the image where that does not settle it. "
        f'Reply with JSON only: {{"reasoning": one or two sentences, "answer": {answer}}}'
    )
    return "\n".join([*shown(compared), gathered(evidence), asked(question), *lettered(choices), form])


def answering_plainly(question: str, evidence: Evidence, compared: bool) -> str:
    return "\n".join([*shown(compared), gathered(evidence), asked(question), "Answer in one sentence."])


def grading(evidence: Evidence, compared: bool) -> str:
    return multiple_choice(grade_question(evidence, compared), GRADES)


def grade_question(evidence: Evidence, compared: bool) -> str:
    return "\n".join([*shown(compared), gathered(evidence), "How good is the quality of the image?"])


def asked(question: str) -> str:
    return f"Question: {' '.join(question.split())}"


def gathered(evidence: Evidence) -> str:
    return "\n".join(["Evidence:", *evidence.lines()])


def shown(compared: bool) -> list[str]:
    return ["The first image is the one to judge. The second is its undistorted reference."] * compared
