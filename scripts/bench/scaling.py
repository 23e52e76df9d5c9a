"""Each stage's command on 20 and on 200 references.

Images are small and the subjects are the tests' cheap ones, so that no model hides the cost of bookkeeping.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from scripts.bench.timing import Cost, Figure, cost_of_python
from tests.subjects import write_panel
from tests.synthetic import picture_folder


def measure() -> Iterator[Figure]:
    few, many = _costs(20), _costs(200)
    for stage, before in few.items():
        after = many[stage]
        seconds = f"{before.processor_seconds:.1f} to {after.processor_seconds:.1f} s"
        yield (
            f"{stage}, {seconds}",
            after.processor_seconds / before.processor_seconds,
            "× the processor time",
        )
        yield (
            f"{stage}, {before.peak_mb:.0f} to {after.peak_mb:.0f} MB",
            after.peak_mb / before.peak_mb,
            "× the memory",
        )


def _costs(references: int) -> dict[str, Cost]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        dataset, alone = folder / "dataset", ["--workers", 1]
        stages = {
            "generate": [picture_folder(folder / "photos", references), "-o", dataset, *alone],
            "annotate": [dataset, "--panel", write_panel(folder / "panel.yaml"), *alone],
            "score": [dataset],
            "benchmark": [dataset, "--metrics", "psnr,ssim", *alone],
            "report": [dataset],
            "export": [dataset, "-o", folder / "export"],
        }
        return {stage: cost_of_python("-m", "mpd", stage, *arguments) for stage, arguments in stages.items()}
