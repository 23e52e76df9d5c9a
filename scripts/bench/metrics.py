"""The default metrics on one thread, in processor time, on 16 copies of one reference, already decoded.

Beside them stand piq's and scikit-image's versions of those that we compute ourselves. The set's
baseline is its twelve oldest metrics, through those libraries and with a ResNet pass for each that has one.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cv2
import piq
from skimage import data
from skimage.measure import blur_effect

import mpd
from mpd.benchmarks.metrics.catalogue import load_metrics
from mpd.benchmarks.metrics.tensors import to_tensor
from mpd.benchmarks.scorer import Scorer
from mpd.engines.threads import limit_threads
from mpd.io.images.reader import Image
from scripts.bench.timing import Figure, processor_seconds

_COPIES = 16
_NEWEST = ("dinov2_distance", "mpd-fr2", "mpd-nr2")


def _by_piq(name: str, distorted: Image, reference: Image) -> Any:
    return getattr(piq, name)(to_tensor(distorted, "cpu"), to_tensor(reference, "cpu"))


_LIBRARIES: dict[str, Callable[[Image, Image], Any]] = {
    **{name: partial(_by_piq, name) for name in ("vsi", "gmsd", "haarpsi", "mdsi")},
    "blur_effect": lambda distorted, _: blur_effect(distorted, channel_axis=2),
}


def measure() -> Iterator[Figure]:
    scorer = Scorer(load_metrics("default"), "cpu")
    with limit_threads(1):
        for name in scorer.metrics:
            scorer.score(name, [data.coffee()], data.coffee())
        for side in (512, 1024):
            reference, ours, plain = cv2.resize(data.astronaut(), (side, side)), {}, {}
            copies = [mpd.corrupt(reference, "white_noise", 2, seed=seed) for seed in range(_COPIES)]
            for name in scorer.metrics:
                ours[name] = processor_seconds(partial(scorer.score, name, copies, reference)) / _COPIES
                yield f"  {name}", 1000 * ours[name], "ms a pair"
                if name in _LIBRARIES:
                    plain[name] = min(
                        processor_seconds(partial(_LIBRARIES[name], x, reference)) for x in copies[:3]
                    )
                    yield "    against its library", plain[name] / ours[name], "× as fast"
            plain = ours | plain | {"resnet18_confidence": ours["resnet18_distance"]}
            baseline = sum(seconds for name, seconds in plain.items() if name not in _NEWEST)
            yield f"The default metrics at {side}²", 1000 * sum(ours.values()), "ms a pair"
            yield "  against the baseline of twelve", baseline / sum(ours.values()), "× as fast"
