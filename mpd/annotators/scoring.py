"""The `score` stage: stored answers become scores and machine MOS."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from mpd.annotators.asking import Job
from mpd.annotators.captions import inverse_document_frequency
from mpd.annotators.comparing import CAPTION_PARTS, DET_METHODS, Comparer, caption_pairs, reference_captions
from mpd.annotators.coverage import jobs_of, scored_tasks
from mpd.annotators.mos import Weights, machine_mos, parse_weights
from mpd.annotators.panels.reading import panel_name
from mpd.annotators.spice import spice_scores
from mpd.dataset import schema
from mpd.dataset.parquet import to_arrow, write_parquet
from mpd.dataset.store import PathLike, Store
from mpd.errors import MPDError, check_choice
from mpd.io.atomic import atomic_file
from mpd.models.text_encoder import open_text_encoder
from mpd.progress import log, progress
from mpd.result import Result

_METHOD = 1  # raise it when a similarity changes, so that stored scores are made again
_ROWS_PER_GROUP = 50_000
_INPUTS_KEY = b"mpd.inputs"


def score(
    dataset: PathLike,
    *,
    weights: Weights = None,
    det: str = "matched",
    spice: bool = False,
    panel: PathLike | None = None,
    device: str | None = None,
) -> Result:
    """Compare each distorted answer with its reference answer, and write `scores.parquet` and `mos.parquet`.

    No model sees an image. The result has a row per pair.

    Args:
        weights: Of yon, mcq, vqa, cap and others, as `"cap=3,others=0"` or a mapping. Each is 1 by default.
        det: `matched` compares all boxes, and `top1` the most confident.
        spice: Average SPICE into the caption score. It needs Java and Stanford CoreNLP.
        panel: A panel that has annotated the dataset. By default the one last annotated or scored.
        device: Where the text encoder runs.
    """
    parsed = parse_weights(weights)
    check_choice("--det method", det, DET_METHODS)
    with Store.writing(dataset) as store:
        name = _choose_panel(store, panel)
        record = store.record["panels"][name]
        jobs = jobs_of(store)
        inputs = _inputs(store, record, jobs, det, spice)
        scoring = store.record.get("scoring", {})
        fresh = scoring.get("inputs") == inputs == _inputs_of_scores(store)
        if not fresh:
            scoring = _write_scores(store, record, jobs, det, spice, device, inputs)

        pair_ids = sorted(pair_id for job in jobs for pair_id in job.unit.distorted)
        table, bounds = machine_mos(_task_means(store, pair_ids), parsed)
        mos = to_arrow(table.reset_index(names="pair_id"), schema.MOS)
        write_parquet(store.file("mos.parquet"), mos)
        write_parquet(store.panel_mos_file(name), mos)
        scoring = scoring | {"weights": parsed, "bounds": {key: list(value) for key, value in bounds.items()}}
        store.update(panel=name, current_panel=name, scoring=scoring)

        done, reused = (0, len(pair_ids)) if fresh else (len(pair_ids), 0)
        log.info("score: %s pairs scored, %s already there", f"{done:,}", f"{reused:,}")
        for gap in scoring["missing"]:
            log.info("score: %(count)d %(task)s scores are missing (%(reason)s)", gap)
        return Result(store.mos(), store.root, done, reused)


def _choose_panel(store: Store, panel: PathLike | None) -> str:
    known = store.record["panels"]
    if not known:
        raise MPDError(f"{store.root} has no answers to score. Run `mpd annotate` first.")
    if panel is None:
        return store.record["current_panel"]
    name = os.fspath(panel)
    if name not in known and os.path.isfile(name):  # noqa: PTH113
        name = panel_name(name)
    if name not in known:
        raise MPDError(
            f"The panel {name!r} has not annotated {store.root}, which has answers from: {', '.join(known)}. "
            f"Run `mpd annotate --panel {os.fspath(panel)}` first."
        )
    return name


def _inputs(store: Store, panel: Mapping[str, Any], jobs: Sequence[Job], det: str, spice: bool) -> str:
    """A fingerprint of all that the scores depend on."""
    subjects = [
        [
            s["name"],
            s["fingerprint"],
            s["threshold"],
            scored_tasks(panel, s),
            store.answers.state(s["fingerprint"]),
        ]
        for s in panel["subjects"]
    ]
    units = [
        schema.fingerprint(
            [
                job.unit.images()[0].hash,
                {pair_id: image.hash for pair_id, image in job.unit.distorted.items()},
                [question.hash for question in job.questions],
            ]
        )
        for job in jobs
    ]
    return schema.fingerprint([_METHOD, det, spice, panel["text_encoder"], subjects, units])


def _inputs_of_scores(store: Store) -> str | None:
    try:
        metadata = pq.read_schema(store.file("scores.parquet")).metadata or {}
    except (OSError, pa.ArrowException):
        return None
    return metadata.get(_INPUTS_KEY, b"").decode()


def _write_scores(
    store: Store,
    panel: Mapping[str, Any],
    jobs: Sequence[Job],
    det: str,
    spice: bool,
    device: str | None,
    inputs: str,
) -> dict[str, Any]:
    """Stream the scores into their file, one unit at a time, and return how they were made."""
    encoder = open_text_encoder(panel["text_encoder"], device=device)
    subjects = [subject for subject in panel["subjects"] if scored_tasks(panel, subject)]
    reads = {s["name"]: partial(store.answers.read, s["fingerprint"]) for s in subjects}
    weights = {
        s["name"]: inverse_document_frequency(reference_captions(jobs, reads[s["name"]]))
        for s in subjects
        if "cap" in scored_tasks(panel, s)
    }
    captions = (pair for name in weights for pair in caption_pairs(jobs, reads[name]))
    comparer = Comparer(det=det, encoder=encoder, spice=spice_scores(captions) if spice else None)
    columns = schema.SCORES.with_metadata({_INPUTS_KEY: inputs})
    rows: dict[str, list[Any]] = {name: [] for name in columns.names}
    with (
        atomic_file(store.file("scores.parquet")) as file,
        pq.ParquetWriter(file, columns, compression="zstd") as writer,
        progress("score", sum(len(job.unit.distorted) for job in jobs), "pairs") as advance,
    ):
        for job in jobs:
            count = len(job.unit.distorted)
            for subject in subjects:
                name = subject["name"]
                stored = reads[name](job.unit.reference_id)
                for task in scored_tasks(panel, subject):
                    rows["pair_id"] += job.unit.distorted
                    rows["subject"] += [name] * count
                    rows["task"] += [task] * count
                    rows["score"] += comparer.scores(
                        job, stored, task, threshold=subject["threshold"], weight=weights.get(name)
                    )
            if len(rows["score"]) >= _ROWS_PER_GROUP or job is jobs[-1]:
                writer.write_table(pa.table(rows, columns))
                rows = {name: [] for name in rows}
            advance(count)
    return {
        "inputs": inputs,
        "det": det,
        "caption_parts": [*CAPTION_PARTS, *(["spice"] if spice else [])],
        "text_encoder": encoder.provenance(),
        "missing": _gaps(comparer.gaps),
    }


def _gaps(gaps: Counter[tuple[str, str]]) -> list[dict[str, Any]]:
    return [
        {"task": task, "reason": reason, "count": count} for (task, reason), count in sorted(gaps.items())
    ]


def _task_means(store: Store, pair_ids: Sequence[str]) -> pd.DataFrame:
    """For each pair and task, the mean over the subjects that have a score."""
    pairs, tasks = pd.Index(pair_ids), pd.Index(schema.TASKS)
    total, count = np.zeros((2, len(pairs), len(tasks)))
    with pq.ParquetFile(store.file("scores.parquet"), read_dictionary=["pair_id", "task"]) as file:
        for group in range(file.num_row_groups):
            rows = file.read_row_group(group, ["pair_id", "task", "score"]).drop_null().to_pandas()
            cells = tuple(
                index.get_indexer(rows[name].cat.categories)[rows[name].cat.codes]
                for name, index in (("pair_id", pairs), ("task", tasks))
            )
            np.add.at(total, cells, rows["score"].to_numpy())
            np.add.at(count, cells, 1)
    return pd.DataFrame(total / np.where(count > 0, count, np.nan), index=pairs, columns=tasks)
