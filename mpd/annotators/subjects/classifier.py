"""Retrieval of labels by an image classifier."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from mpd.annotators.subjects.base import PretrainedSubject
from mpd.annotators.subjects.pixels import pixel_values
from mpd.annotators.tasks import RANKING_LENGTH, Request


@dataclass(kw_only=True)
class Classifier(PretrainedSubject):
    """A transformers or timm image classifier, which ranks its own labels."""

    tasks: ClassVar = ("ret",)

    def load(self) -> None:
        self._network = self.load_vision_network("AutoModelForImageClassification")
        self._processor = self.load_part("AutoImageProcessor")
        names = self._network.config.id2label
        uses = Counter(names.values())  # ImageNet has two classes called "crane"
        self._labels = {i: name if uses[name] == 1 else f"{name}, class {i}" for i, name in names.items()}

    def answer(self, requests: Sequence[Request]) -> list[list[str]]:
        logits = self._network(pixel_values=pixel_values(self._processor, self._network, requests)).logits
        best = logits.float().argsort(dim=1, descending=True, stable=True)[:, :RANKING_LENGTH]
        return [[self._labels[index] for index in row] for row in best.tolist()]
