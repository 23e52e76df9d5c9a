"""Text that holds HTML, and a subject that says nothing else."""

from dataclasses import dataclass, replace

from mpd.annotators.tasks import Detection, Question
from tests.subjects import Mouth

NAME = "\"'><img src=x onerror=alert(1)>"
HTML = "</svg><marquee>{{7*7}}&amp;"


@dataclass
class Parrot(Mouth):
    tasks = ("yon", "mcq", "vqa", "cap", "seg", "det", "ret")

    def draft(self, image, seen, rng):
        yon, _, *others = super().draft(image, seen, rng)
        options = tuple(f"option {number} {HTML}" for number in range(3))
        return [replace(yon, text=f"question {HTML}"), Question("mcq", "Which?", options), *others]

    def vqa(self, request):
        return f"answer {HTML}"

    def det(self, request):
        return [*super().det(request), Detection(HTML, 0.8, (1, 1, 20, 20))]

    def ret(self, request):
        return [f"label {HTML}", *super().ret(request)]
