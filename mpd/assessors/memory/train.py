"""`mpd train memory`: the model rates labelled pairs, which gives the mapping and the anchors."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from mpd.assessors.examples import Examples
from mpd.assessors.memory.anchors import anchor_file, write_anchors
from mpd.assessors.memory.bank import Item
from mpd.assessors.memory.critic import Critic
from mpd.assessors.memory.settings import Settings
from mpd.assessors.reasoning.calls import Caller
from mpd.assessors.reasoning.named_model import name_model
from mpd.assessors.reasoning.rating import HIGHEST, LOWEST, Rating, rate, to_five
from mpd.assessors.run import Run
from mpd.benchmarks.statistics.logistic import Logistic
from mpd.dataset.images import StoredImage
from mpd.errors import MPDError, UnavailableError, explain
from mpd.io.atomic import write_bytes
from mpd.models.text_encoder import open_text_encoder
from mpd.progress import log, progress

_AT_ONCE = 16


def train(run: Run[Settings]) -> dict[str, Any]:
    settings, named, examples = run.settings, name_model(run.settings.model), _candidates(run)
    encoder = open_text_encoder(settings.encoder, device=run.device)
    critic = Critic(Caller(named, run.device), encoder, settings.words)
    critic.embed(["A wrong encoder should fail before the model is paid for."])
    rows, failures = examples.rows, dict[str, str]()
    ratings, truth = _ratings(critic.caller, examples, failures), to_five(rows["unit"])
    _require_some(len(ratings), failures)
    mapping = Logistic.fit([r.score for r in ratings.values()], truth[list(ratings)], monotone=True)
    if mapping(HIGHEST) < mapping(LOWEST):
        log.warning("%s rates the better images lower, so its scores are turned round.", named.text)

    items, reflections = {}, 0
    with progress("anchors", len(ratings), "images") as advance:
        for position, rating in ratings.items():
            image, mapped, right = examples.distorted(position), float(mapping(rating.score)), truth[position]
            try:
                if abs(right - mapped) > settings.gate:
                    description = critic.reflect(image, rating.reasoning, mapped, right)
                    reflections += 1
                else:
                    description = critic.describe(image, rating.reasoning)
                file = anchor_file(run.folder.path, rows["distorted_hash"][position])
                items[position] = Item(file, description, float(right))
            except UnavailableError:
                raise
            except MPDError as error:
                failures[rows["pair_id"][position]] = str(error)
            advance(1)
    _require_some(len(items), failures)
    for position, item in items.items():
        row = rows.iloc[position]
        images = examples.sources[row["dataset"]].store.images
        write_bytes(item.file, images.read_bytes(StoredImage.of(row, "distorted")))
    write_anchors(run.folder.path, [*items.values()], critic.embed([i.description for i in items.values()]))

    for pair, cause in failures.items():
        log.warning("%s is no anchor: %s", pair, cause)
    counts, local = critic.caller.counts, Path(settings.encoder).is_dir()
    log.info("train: %d anchors; %d calls made, %d reused", len(items), counts.made, counts.reused)
    return {
        "model": named.text,
        "identity": named.identity,
        "encoder": str(Path(settings.encoder).absolute()) if local else settings.encoder,
        "encoder_revision": encoder.provenance()["revision"],
        "mapping": asdict(mapping),
        "anchors": len(items),
        "reflections": reflections,
        "failures": failures,
    }


def _candidates(run: Run[Settings]) -> Examples:
    """No model is selected here, so the held-back pairs serve too. Shuffled, since order breaks ties."""
    rows = pd.concat([run.fitting.rows, run.selection.rows]).drop_duplicates("distorted_hash")
    drawn = rows.sample(min(len(rows), run.settings.anchors), random_state=run.settings.seed)
    return replace(run.fitting, rows=drawn.reset_index(drop=True))


def _ratings(caller: Caller, examples: Examples, failures: dict[str, str]) -> dict[int, Rating]:
    ratings = {}
    with progress("ratings", len(examples), "images") as advance:
        for start in range(0, len(examples), _AT_ONCE):
            positions = range(len(examples))[start : start + _AT_ONCE]
            found = rate(caller, [examples.distorted(position) for position in positions])
            for position, rating in zip(positions, found, strict=True):
                if isinstance(rating, Exception):
                    failures[examples.rows["pair_id"][position]] = explain(rating)
                else:
                    ratings[position] = rating
            advance(len(positions))
    return ratings


def _require_some(count: int, failures: dict[str, str]) -> None:
    if count < len(failures):
        raise MPDError(
            f"The model failed on {len(failures):,} of {count + len(failures):,} images. "
            f"Try another --model. The first failure: {next(iter(failures.values()))}"
        )
