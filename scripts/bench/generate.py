"""`generate` at 1024² against the time that OpenCV takes to encode its outputs."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from skimage import data

import mpd
from mpd.engines.threads import limit_threads
from scripts.bench.timing import Figure, processor_seconds


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "photos").mkdir()
        for index, photo in enumerate((data.astronaut(), data.coffee(), data.chelsea(), data.rocket())):
            large = cv2.resize(photo[..., ::-1], (1024, 1024), interpolation=cv2.INTER_CUBIC)
            for turns in range(3):
                cv2.imwrite(str(folder / f"photos/{index}-{turns}.png"), np.rot90(large, turns))
        seconds = {}
        for workers in (1, 2):
            start = time.perf_counter()
            pairs = mpd.generate(folder / "photos", folder / str(workers), workers=workers).done
            seconds[workers] = time.perf_counter() - start
        with limit_threads(1):
            images = (cv2.imread(str(file)) for file in (folder / "1").glob("images/*/*.png"))
            encoding = sum(processor_seconds(partial(cv2.imencode, ".png", image)) for image in images)
        stored = sum(file.stat().st_size for file in (folder / "1").glob("images/*/*.png"))
    yield f"One worker, {pairs} pairs", 1000 * seconds[1] / pairs, "ms a pair"
    yield "PNG encoding alone", 1000 * encoding / pairs, "ms a pair"
    yield "One worker against PNG encoding", seconds[1] / encoding, "× the time"
    yield "Two workers against one", seconds[1] / seconds[2], "× as fast"
    yield "Stored", stored / pairs / 1e6, "MB a pair"
