"""One subject's stored answers on one unit, turned into scores."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from mpd.annotators import similarity
from mpd.annotators.asking import Job, Stored
from mpd.annotators.captions import Caption, Weight, caption_parts, tokenize
from mpd.annotators.encoding import decode
from mpd.annotators.refusals import is_refusal
from mpd.annotators.spice import Pair
from mpd.models.text_encoder import TextEncoder

Compare = Callable[[Any, Any], float | None]

DET_METHODS: dict[str, Compare] = {"matched": similarity.matched_boxes, "top1": similarity.top_box}
CAPTION_PARTS = ("bleu4", "cider")

_PLAIN: dict[str, Compare] = {
    "yon": similarity.yes_or_no,
    "mcq": similarity.cosine,
    "seg": similarity.mask_iou,
    "ret": similarity.retrieval,
}


def usable(task: str, text: str, threshold: float = 0.0) -> Any:
    """The stored answer as it is scored: None if empty or a refusal, and only the confident boxes."""
    answer = decode(task, text)
    if answer is not None and task in ("vqa", "cap"):
        return answer if any(map(str.isalnum, answer)) and not is_refusal(answer) else None
    if answer is not None and task == "det":
        return [found for found in answer if found.confidence >= threshold]
    return answer


def reference_captions(jobs: Iterable[Job], read: Callable[[str], Stored]) -> Iterator[str]:
    """A subject's captions of the references, from which CIDEr takes its document frequencies."""
    for job in jobs:
        stored = read(job.unit.reference_id)
        for asked in job.asked("cap"):
            found = stored.get((job.unit.images()[0].hash, "cap", asked))
            if found and found.answer and (caption := usable("cap", found.answer)) and tokenize(caption):
                yield caption


def caption_pairs(jobs: Iterable[Job], read: Callable[[str], Stored]) -> Iterator[Pair]:
    """Each (reference, distorted) pair of a subject's captions that is compared."""
    for job in jobs:
        stored, images = read(job.unit.reference_id), (job.unit.images()[0], *job.unit.distorted.values())
        for asked in job.asked("cap"):
            answers = (stored.get((image.hash, "cap", asked)) for image in images)
            first, *others = [
                usable("cap", found.answer) if found and found.answer else None for found in answers
            ]
            yield from ((first, other) for other in others if first and other)


class Comparer:
    """`gaps` counts the scores that are missing, by task and reason. `spice` has each caption's SPICE."""

    def __init__(self, *, det: str, encoder: TextEncoder, spice: Mapping[Pair, float] | None = None) -> None:
        self._compare = _PLAIN | {"det": DET_METHODS[det]}
        self._encoder, self._spice = encoder, spice
        self.gaps: Counter[tuple[str, str]] = Counter()

    def scores(
        self, job: Job, stored: Stored, task: str, *, threshold: float, weight: Weight | None
    ) -> list[float | None]:
        """The score of each pair of the unit: the mean over the task's questions that have one."""
        reference, images = job.unit.images()[0].hash, [image.hash for image in job.unit.distorted.values()]
        found: list[list[float]] = [[] for _ in images]
        reasons = ["no question"] * len(images)
        for asked in job.asked(task):
            answers = [stored.get((image, task, asked)) for image in (reference, *images)]
            first, *texts = [answer and answer.answer for answer in answers]
            distinct = [text for text in dict.fromkeys(texts) if text]
            by_text = self._against(task, first, distinct, threshold, weight) if first else {}
            for index, text in enumerate(texts):
                if text and (score := by_text.get(text)) is not None:
                    found[index].append(score)
                elif first and text:
                    reasons[index] = "empty reference answer"
                else:
                    asked_both = answers[0] is not None and answers[index + 1] is not None
                    reasons[index] = "failed call" if asked_both else "not answered yet"
        self.gaps.update((task, reason) for reason, scores in zip(reasons, found, strict=True) if not scores)
        return [round(sum(scores) / len(scores), 6) if scores else None for scores in found]

    def _against(
        self, task: str, first: str, texts: Sequence[str], threshold: float, weight: Weight | None
    ) -> Mapping[str, float | None]:
        reference = usable(task, first, threshold)
        if reference is None or (task == "seg" and not reference.area()) or reference == []:
            return {}
        answers = {text: usable(task, text, threshold) for text in texts}
        given = [answer for answer in answers.values() if answer is not None]
        if task == "vqa":
            compare = self._by_meaning(reference, given)
        elif task == "cap" and weight is not None:
            compare = _by_words(reference, weight, self._spice)
        else:
            compare = self._compare[task]
        return {
            text: 0.0 if answer is None else compare(reference, answer) for text, answer in answers.items()
        }

    def _by_meaning(self, reference: str, answers: Sequence[str]) -> Compare:
        texts = list(dict.fromkeys([reference, *answers]))
        vectors = dict(zip(texts, self._encoder.embed(texts), strict=True)) if len(texts) > 1 else {}
        return lambda a, b: 1.0 if a == b else similarity.embedding_cosine(vectors[a], vectors[b])


def _by_words(reference: str, weight: Weight, spice: Mapping[Pair, float] | None) -> Compare:
    caption = Caption(reference)

    def compare(_: str, distorted: str) -> float | None:
        if not caption.words:
            return None
        parts = caption_parts(caption, Caption(distorted), weight)
        if spice is not None:
            parts.append(spice[reference, distorted])
        return sum(parts) / len(parts)

    return compare
