"""Fine-tuning and the warm start, on real architectures."""

from functools import partial

import numpy as np
import pytest
import torch

import mpd
from mpd.assessors.agentic import train as training
from mpd.assessors.examples import read_examples
from mpd.assessors.folder import ModelFolder
from mpd.assessors.hawkeye.train import before_warm_start
from mpd.assessors.reasoning import lessons
from mpd.assessors.reasoning.instruction import Instruction
from mpd.assessors.reasoning.named_model import name_model
from mpd.assessors.reasoning.student import Student, unfreeze_all_but_vision
from mpd.benchmarks.metrics.catalogue import load_metric
from mpd.errors import MPDError
from mpd.models.vlm.base import Prompt
from tests.models.vlm.checkpoints import checkpoint
from tests.synthetic import picture, scored_dataset

ONE, OTHER = partial(picture, 0), partial(picture, 1)


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


@pytest.fixture
def short_replies(monkeypatch):
    monkeypatch.setattr("mpd.assessors.reasoning.train.MAX_TOKENS", 4)


@pytest.mark.parametrize("architecture", ["llava", "qwen2-vl", "idefics3", "qwen2.5-vl"])
@torch.no_grad()
def test_the_loss_is_that_of_transformers_on_each_reply_alone(architecture):
    model = name_model(checkpoint(architecture)).load_for_training("cpu")
    given = [Instruction("Hm?", [ONE], "a long one"), Instruction("And this?", [OTHER], "b")]
    given.append(Instruction("No image.", [], "c"))
    wanted = []
    for lesson in given:
        prompt = lesson.prompt()
        text = model.processor.apply_chat_template(
            [
                {
                    "role": "user",
                    "content": [
                        *[{"type": "image"}] * len(prompt.images),
                        {"type": "text", "text": prompt.text},
                    ],
                }
            ],
            add_generation_prompt=True,
        )
        inputs = model.processor(
            text=f"{text}{lesson.reply}</s>", images=prompt.images or None, return_tensors="pt"
        )
        labels, count = inputs["input_ids"].clone(), len(lesson.reply) + 1  # a token a character
        labels[:, :-count] = -100
        wanted.append(float(model.network(**inputs, labels=labels).loss) * count)
    assert float(Student(model).loss(given)) == pytest.approx(sum(wanted) / 3, rel=1e-4)


@pytest.mark.parametrize(
    ("architecture", "projector"),
    [("llava", "projector"), ("idefics3", "connector"), ("qwen2.5-vl", "merger"), ("qwen3-vl", "merger")],
)
def test_the_projector_trains_and_the_towers_blocks_do_not(architecture, projector):
    network = name_model(checkpoint(architecture)).load_for_training("cpu").network
    unfreeze_all_but_vision(network)
    trains = {name: weight.requires_grad for name, weight in network.named_parameters()}
    assert {on for name, on in trains.items() if projector in name} == {True}
    assert {on for name, on in trains.items() if ".vis" in name and projector not in name} == {False}


@torch.no_grad()
def test_replies_that_are_nearly_right_share_the_credit_where_they_part_from_the_right_one():
    student = Student(name_model(checkpoint("llava")).load_for_training("cpu"))
    prompt, ids = student.model.inputs([Instruction("Hm?", [ONE], "").prompt()]), student._tokens("abx")

    def log_p(*before):
        given = torch.cat([prompt["input_ids"], torch.tensor([before], dtype=torch.long)], 1)
        return student.model.network(given, pixel_values=prompt["pixel_values"]).logits[0, -1].log_softmax(0)

    a, b, x, end = ids
    wanted = 0.8 * log_p()[a] + 0.2 * log_p()[x] + 0.75 * log_p(a)[b] + 0.25 * log_p(a)[x] + log_p(a, b)[end]
    lesson = Instruction("Hm?", [ONE], "ab", {"ab": 6, "ax": 2, "xb": 2})
    assert float(student.loss([lesson])) == pytest.approx(-float(wanted), rel=1e-5)


def test_the_lessons_favour_the_true_score_and_the_better_image(dataset):
    examples, _ = read_examples([dataset], None)
    best, worst = examples.rows["unit"].argmax(), examples.rows["unit"].argmin()
    two = examples.where(examples.rows.index.isin([best, worst]))
    two.rows[["unit", "family"]] = [[0.5, "blur"], [0.5 - 0.25 * 2**0.5 / 4, None]]
    first, second = lessons.rating(two, 0), lessons.rating(two, 1)
    assert first.reply == "<think>I see blur.</think><answer>3.0</answer>"
    assert second.reply == "<think></think><answer>2.6</answer>"
    assert first.accepted[first.reply.replace("3.0", "3.5")] == pytest.approx(
        0.1353, abs=1e-4
    )  # two deviations
    for seed in range(4):
        drawn = lessons.comparison(two, np.random.default_rng(seed))
        assert np.array_equal(drawn.images["AB".index(drawn.reply)](), two.distorted(0))
        assert drawn.accepted[drawn.reply] == pytest.approx(0.8413, abs=1e-4)  # Φ(1)


def test_one_tile_is_another_model_and_stays_with_what_is_trained_from_it(dataset, tmp_path, short_replies):
    whole, one = (name_model(checkpoint("idefics3") + suffix) for suffix in ("", "@one-tile"))
    assert whole.identity != one.identity and name_model(one.text).identity == one.identity
    mpd.train("reason", dataset, tmp_path / "warm", model=one.text, epochs=1, comparisons=0, judge_on="none")
    opened = (named.name.open("cpu") for named in (whole, one, name_model(str(tmp_path / "warm"))))
    tiles = [model.inputs([Prompt("Hm?", [ONE()])])["pixel_values"].shape[1] for model in opened]
    assert tiles == [5, 1, 1] and before_warm_start(str(tmp_path / "warm")) == one.text
    other = scored_dataset(tmp_path / "other", references=4, height=40)
    options = {"model": f"{tmp_path / 'warm'}@one-tile", "tools": "psnr", "epochs": 0, "judge_on": "none"}
    wrapping = mpd.train("agentic", other, tmp_path / "agent", **options).path
    assert load_metric(str(tmp_path / "warm")).trained_on < set(
        ModelFolder.open(wrapping).record["references"]
    )
    with pytest.raises(MPDError, match="no tiling"):
        name_model(checkpoint("llava") + "@one-tile").name.open("cpu")
    with pytest.raises(MPDError, match="whose weights run here"):
        name_model("model@http://localhost/v1@one-tile")


@pytest.mark.parametrize("architecture", ["idefics3", "qwen2.5-vl"])
def test_the_warm_start_makes_the_right_replies_likelier_and_leaves_the_tower(
    architecture, dataset, tmp_path, short_replies
):
    start = checkpoint(architecture)
    options = {"epochs": 1, "learning_rate": 0.01, "comparisons": 0.1, "judge_on": "none"}
    mpd.train("reason", dataset, tmp_path / "warm", model=start, **options)
    before, after = (name_model(str(name)).load_for_training("cpu") for name in (start, tmp_path / "warm"))
    unseen = [lessons.rating(read_examples([dataset], None)[1], at) for at in range(3)]
    assert Student(after).loss(unseen) < 0.95 * Student(before).loss(unseen)
    weights = after.network.state_dict()
    changed = {
        name for name, old in before.network.state_dict().items() if not torch.equal(old, weights[name])
    }
    assert any("connector" in name or "merger" in name for name in changed)
    assert not any("lm_head" in name or (".vis" in name and "merger" not in name) for name in changed)


def test_train_reason_and_train_agentic_make_folders_that_name_a_model(
    dataset, tmp_path, monkeypatch, short_replies
):
    """On a few instructions only: what the models learn is measured in the docs."""
    whole = training.build_instructions
    monkeypatch.setattr(training, "build_instructions", lambda cases, *rest: whole(cases[:1], *rest))
    tiny, agent, tools = tmp_path / "tiny", tmp_path / "agent", "psnr,blur_effect"
    mpd.train("reason", dataset, tiny, model=checkpoint("llava"), lora_rank=0, epochs=1, judge_on="none")
    table = mpd.Dataset.open(dataset).table()
    seen = set(table["reference_id"][table["split"] == "train"])
    assert seen < set(table["reference_id"])
    mpd.train("agentic", dataset, agent, model=tiny, tools=tools, epochs=1, judge_on="none")
    for name in (tiny, agent, f"reason:{tiny}", f"agentic:{agent}"):
        assert load_metric(str(name)).trained_on == seen
    before, after = (
        name_model(str(f)).load_for_training("cpu").network.lm_head.weight for f in (tiny, agent)
    )
    assert 0 < (before - after).abs().max() < 1e-3

    mpd.train("agentic", dataset, tmp_path / "wraps", model=tiny, tools=tools, epochs=0, judge_on="none")
    assert name_model(str(tmp_path / "wraps")).identity == name_model(str(tiny)).identity
    assert ModelFolder.open(tmp_path / "wraps").record["details"]["model"] == str(tiny)
    (tiny / "vlm" / "config.json").write_text("{}")
    with pytest.raises(MPDError, match="has changed since"):
        load_metric(str(tmp_path / "wraps"))
