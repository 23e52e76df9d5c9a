"""Object detection through transformers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from mpd.annotators.subjects.base import PretrainedSubject
from mpd.annotators.subjects.pixels import pixel_values
from mpd.annotators.tasks import DEFAULT_THRESHOLD, LOWEST_CONFIDENCE, Detection, Request


@dataclass(kw_only=True)
class Detector(PretrainedSubject):
    """A transformers object detector, such as DETR, RT-DETR or YOLOS.

    Attributes:
        size: The short side in pixels at which it sees an image. By default the checkpoint's own.
    """

    threshold: float = DEFAULT_THRESHOLD
    size: int | None = None

    tasks: ClassVar = ("det",)
    not_in_fingerprint: ClassVar = (*PretrainedSubject.not_in_fingerprint, "threshold")

    def load(self) -> None:
        self._network = self.load_vision_network("AutoModelForObjectDetection")
        size = {"size": {"shortest_edge": self.size, "longest_edge": self.size * 5 // 3}} if self.size else {}
        self._processor = self.load_part("AutoImageProcessor", **size)

    def answer(self, requests: Sequence[Request]) -> list[list[Detection]]:
        output = self._network(pixel_values=pixel_values(self._processor, self._network, requests))
        output.logits, output.pred_boxes = output.logits.float(), output.pred_boxes.float()
        results = self._processor.post_process_object_detection(
            output,
            threshold=LOWEST_CONFIDENCE,
            target_sizes=[request.image.shape[:2] for request in requests],
        )
        names = self._network.config.id2label
        return [
            [
                Detection(names[label], score, box)
                for label, score, box in zip(
                    *(result[key].tolist() for key in ("labels", "scores", "boxes")), strict=True
                )
            ]
            for result in results
        ]
