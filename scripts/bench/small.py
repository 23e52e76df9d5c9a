"""The small panel against SmolVLM's vision tower and mpd-fr2, and its LMM against a plain transformers loop.

All run on one thread, in processor time, with their weights loaded, on the astronaut's 30 pairs at 512². The
panel's time includes the reference's. The loop asks one question at a time at the same resolution; the first
question of each kind is timed, and counted as often as that kind is asked.
"""

import resource
import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from importlib.resources import files
from typing import Any

import torch
import transformers
from PIL import Image as Pillow

import mpd
from mpd.annotators.answers.coverage import jobs_of
from mpd.annotators.answers.jobs import Asker, Job
from mpd.annotators.panels.panel import pin_all
from mpd.annotators.panels.reader import read_panel
from mpd.annotators.tasks import WORDED_TASKS, Request
from mpd.benchmarks.metrics.catalogue import load_metric
from mpd.dataset.schema import LANGUAGE_TASKS
from mpd.dataset.store import Store
from mpd.engines.threads import limit_threads
from scripts.bench.timing import Figure, processor_seconds


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, limit_threads(1), torch.inference_mode():
        mpd.generate(str(files("skimage") / "data" / "astronaut.png"), folder, workers=1)
        mpd.questions(folder, panel="small")
        store = Store(folder)
        (job,) = jobs_of(store)
        job = Job(job.unit, job.questions, likelihoods=True, one_text=True)
        members, _ = pin_all(read_panel("small", device="cpu").members)
        asker, seconds = Asker(store, members, {}), {}
        for member in members.values():
            asker._load(member)
        for name, member in members.items():
            asker.tasks = {name: member.tasks}
            seconds[name] = processor_seconds(partial(asker, job)) / len(job.unit.distorted)
            yield f"  {name}", seconds[name], "s a pair"
        yield f"The panel, with {len(job.questions)} questions", sum(seconds.values()), "s a pair"
        yield "Peak memory", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, "GB"

        reference, *distorted = (store.images.read(image) for image in job.unit.images())
        metric: Any = load_metric("mpd-fr2").metric
        metric.load("cpu")
        predictor = processor_seconds(partial(metric.score, distorted, reference)) / len(distorted)
        yield "mpd-fr2", predictor, "s a pair"
        yield "mpd-fr2 against the panel", sum(seconds.values()) / predictor, "× as fast"

        subject: Any = members["smolvlm"].subject
        network = transformers.AutoModelForImageTextToText.from_pretrained(subject.model, dtype=torch.float32)
        passes = [
            processor_seconds(partial(network.model.vision_model, torch.rand(1, 3, 512, 512)))
            for _ in range(5)
        ]
        yield "SmolVLM's vision tower in float32", statistics.median(passes), "s a pass"
        yield (
            "The panel against the tower",
            sum(seconds.values()) / statistics.median(passes),
            "passes a pair",
        )

        plain = _plain_seconds(network, subject, job, store.images.read(job.unit.images()[1]))
        yield "Plain loop", plain, "s a pair"
        yield "The LMM against the plain loop", plain / seconds["smolvlm"], "× as fast"


def _plain_seconds(network: Any, subject: Any, job: Job, image: Any) -> float:
    """One pass for each question, without even the tokens of a likelihood, and decoding for the two texts."""
    processor = transformers.AutoProcessor.from_pretrained(subject.model, **subject.processor)

    def ask(request: Request, tokens: int) -> None:
        content = [{"type": "image"}, {"type": "text", "text": subject.prompt(request)}]
        text = processor.apply_chat_template(
            [{"role": "user", "content": content}], add_generation_prompt=True
        )
        inputs = processor(text=text, images=Pillow.fromarray(image), return_tensors="pt")
        network.generate(**inputs, max_new_tokens=tokens, do_sample=False)

    total = 0.0
    for task in LANGUAGE_TASKS:
        first, *others = [question for question in job.questions if question.task == task]
        request = Request(task, image, first.text, first.options)
        total += len(others) * processor_seconds(partial(ask, request, 1))
        total += processor_seconds(
            partial(ask, request, subject.max_tokens(task) if task in WORDED_TASKS else 1)
        )
    return total
