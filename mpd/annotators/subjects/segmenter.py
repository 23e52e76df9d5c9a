"""Segmentation through transformers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mpd.annotators.subjects.base import PretrainedSubject
from mpd.annotators.subjects.pixels import pixel_values
from mpd.annotators.tasks import DEFAULT_THRESHOLD, Mask, Request
from mpd.errors import UnavailableError, check_choice

# DETR's panoptic head is not among them: it gives every pixel to some instance.
_INSTANCE_MODELS = ("mask2former", "maskformer")


@dataclass(kw_only=True)
class Segmenter(PretrainedSubject):
    """A transformers segmenter: Mask2Former, MaskFormer, or a semantic one such as SegFormer.

    Attributes:
        classes: Those that make up the mask. By default all but one called "background".
    """

    threshold: float = DEFAULT_THRESHOLD
    classes: tuple[str, ...] = ()
    batch_size: int = 4

    tasks: ClassVar = ("seg",)

    def load(self) -> None:
        from transformers.models.auto.modeling_auto import MODEL_FOR_SEMANTIC_SEGMENTATION_MAPPING_NAMES

        self.pin()
        config = self.load_part("AutoConfig")
        self._semantic = config.model_type in MODEL_FOR_SEMANTIC_SEGMENTATION_MAPPING_NAMES
        if not self._semantic and config.model_type not in _INSTANCE_MODELS:
            raise UnavailableError(
                f"{self.model} is a {config.model_type} model. "
                "Give Mask2Former, MaskFormer or a model for semantic segmentation."
            )
        self._counted = self._counted_labels(config.id2label)
        kind = "Semantic" if self._semantic else "Universal"
        self._network = self.load_network(f"AutoModelFor{kind}Segmentation")
        self._processor = self.load_part("AutoImageProcessor")
        self._processor.do_center_crop = False  # the mask of a crop would be stretched over the whole image

    def answer(self, requests: Sequence[Request]) -> list[Mask]:
        output = self._network(pixel_values=pixel_values(self._processor, self._network, requests))
        size = requests[0].image.shape[:2]
        return [self._mask(_logits_of(output, index), size) for index in range(len(requests))]

    def _mask(self, output: Any, size: tuple[int, ...]) -> Mask:
        if self._semantic:
            (labels,) = self._processor.post_process_semantic_segmentation(output, target_sizes=[size])
            return np.isin(labels.cpu().numpy(), self._counted)
        (found,) = self._processor.post_process_instance_segmentation(
            output, threshold=self.threshold, target_sizes=[size]
        )
        counted = [
            segment["id"] for segment in found["segments_info"] if segment["label_id"] in self._counted
        ]
        return np.isin(found["segmentation"].cpu().numpy(), counted)

    def _counted_labels(self, labels: dict[int, str]) -> list[int]:
        names = {index: name.strip().lower() for index, name in labels.items()}
        wanted = {check_choice("class", name.strip().lower(), names.values()) for name in self.classes}
        wanted = wanted or set(names.values()) - {"background"}
        counted = [index for index, name in names.items() if name in wanted]
        if self._semantic and len(counted) == len(names):
            raise UnavailableError(
                f"{self.model} gives every pixel a class, so its mask would always be the whole image. "
                "Name the classes that count under `classes`."
            )
        return counted


def _logits_of(output: Any, index: int) -> Any:
    """One image's part of the output, in float32. At the image's size, a batch of it could take gigabytes."""
    logits = {
        key: value[index : index + 1].float() for key, value in output.items() if key.endswith("logits")
    }
    return type(output)(**logits)
