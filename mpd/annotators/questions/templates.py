"""Questions about the details that vision models found in a reference."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from numpy.random import Generator

from mpd.annotators.subjects.scene import COLOURS, NUMBERS, PLACES, Scene, Thing, plural, with_article
from mpd.annotators.tasks import CAPTION_PROMPT, Question

T = TypeVar("T")

_WRONG_OPTIONS = 3
_KINDS = [  # COCO's classes in groups whose members could stand in each other's place
    kind.split(", ")
    for kind in (
        "person, dog, horse, bear, statue",
        "cat, dog, bird, horse, sheep, cow, elephant, bear, zebra, giraffe",
        "bicycle, car, motorcycle, airplane, bus, train, truck, boat",
        "traffic light, fire hydrant, stop sign, parking meter, bench",
        "backpack, umbrella, handbag, tie, suitcase",
        "frisbee, skis, snowboard, sports ball, kite, baseball bat, baseball glove, skateboard, surfboard, "
        "tennis racket",
        "bottle, wine glass, cup, fork, knife, spoon, bowl, vase",
        "banana, apple, sandwich, orange, broccoli, carrot, hot dog, pizza, donut, cake",
        "chair, couch, potted plant, bed, dining table, toilet, bench",
        "tv, laptop, mouse, remote, keyboard, cell phone",
        "microwave, oven, toaster, sink, refrigerator",
        "book, clock, vase, scissors, teddy bear, hair drier, toothbrush",
    )
]


def draft_from_scene(scene: Scene, rng: Generator) -> list[Question]:
    """A true and a false YoN question in random order, an MCQ, a VQA question and the caption prompt."""
    true, false = _pick(_yes_or_no(scene, rng, True), rng), _pick(_yes_or_no(scene, rng, False), rng)
    return [
        *_shuffled([Question("yon", true, answer="yes"), Question("yon", false, answer="no")], rng),
        _pick(_multiple_choice(scene, rng), rng),
        _pick(_open_questions(scene), rng),
        Question("cap", CAPTION_PROMPT),
    ]


def _yes_or_no(scene: Scene, rng: Generator, true: bool) -> list[str]:
    def told(right: str, among: Iterable[str]) -> str:
        return right if true else _pick([other for other in among if other != right], rng)

    questions = []
    for thing in scene.things:
        if thing.count > 1:
            questions.append(f"Are there {told(thing.number, NUMBERS[1:-1])} {plural(thing.name)}?")
        if true or thing.count == 1:  # of several, one might well have the other colour or place
            colour = told(thing.colour, COLOURS)
            questions.append(f"Is there {with_article(thing.described(colour))} {thing.place}?")
            questions.append(f"Is there {with_article(thing.name)} {told(thing.place, PLACES)}?")
    if not questions:
        questions.append(f"Is the main subject {told(scene.subject.colour, COLOURS)}?")
        if far := _unlikely_tags(scene):
            questions.append(f"Does the photo show {with_article(told(scene.tags[0], far))}?")
    return questions


def _multiple_choice(scene: Scene, rng: Generator) -> list[Question]:
    def ask(text: str, right: str, among: Iterable[str]) -> Question:
        wrong = _shuffled([other for other in among if other != right], rng)
        wrong.sort(key=lambda other: abs(len(other.split()) - len(right.split())))
        return Question("mcq", text, tuple(_shuffled([right, *wrong[:_WRONG_OPTIONS]], rng)), right)

    questions = []
    for thing in scene.things:
        if absent := _absent_lookalikes(thing, scene):
            questions.append(ask(f"Which of these is {thing.place}?", thing.name, absent))
        if thing.count > 1:
            questions.append(ask(f"How many {plural(thing.name)} are there?", thing.number, NUMBERS))
        else:
            questions.append(ask(_colour_question(thing), thing.colour, COLOURS))
    if len(scene.things) < 2 and (far := _unlikely_tags(scene)):
        text = f"What is the {scene.subject.colour} subject {scene.subject.place}?"
        questions.append(ask(text, scene.tags[0], far))
    return questions or [ask("What color is the main subject?", scene.subject.colour, COLOURS)]


def _open_questions(scene: Scene) -> list[Question]:
    places = [thing.place for thing in scene.things]
    alone = [thing for thing in scene.things if places.count(thing.place) == 1]
    if alone:
        return [
            Question("vqa", f"What is there {t.place}?", answer=with_article(t.described())) for t in alone
        ]
    if scene.tags:
        text = f"What is shown in front of the {scene.background} background?"
        return [Question("vqa", text, answer=with_article(scene.tags[0]))]
    return [Question("vqa", "What color is the main subject?", answer=scene.subject.colour)]


def _colour_question(thing: Thing) -> str:
    wearing = " wearing" if thing.name == "person" else ""
    return f"What color is the {thing.name} {thing.place}{wearing}?"


def _absent_lookalikes(thing: Thing, scene: Scene) -> list[str]:
    present = {other.name for other in scene.things}
    return sorted({name for kind in _KINDS if thing.name in kind for name in kind} - present)


def _unlikely_tags(scene: Scene) -> Sequence[str]:
    """Labels that the classifier thought of, which makes them plausible, and ranked low."""
    return scene.tags[4:]


def _pick(items: Sequence[T], rng: Generator) -> T:
    return items[int(rng.integers(len(items)))]


def _shuffled(items: Sequence[T], rng: Generator) -> list[T]:
    return [items[index] for index in rng.permutation(len(items))]
