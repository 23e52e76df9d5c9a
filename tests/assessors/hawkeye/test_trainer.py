"""The trainer against TRL's own, and against transformers called directly."""

import math

import PIL.Image
import pytest
import torch

from mpd.assessors.folder import ModelFolder
from mpd.assessors.hawkeye.degradations import degrade
from mpd.assessors.hawkeye.settings import Settings
from mpd.assessors.reasoning.named_model import name_model
from mpd.assessors.reasoning.rating import RATE
from mpd.assessors.run import Run
from mpd.models.vlm.base import Prompt
from tests.models.vlm.checkpoints import checkpoint

trl = pytest.importorskip("trl")
learning = pytest.importorskip("mpd.assessors.hawkeye.worker")

PLAIN = {"uncertainty": 0, "perception": 0, "entropy": 0, "degraded_entropy": 0}
POSITIONS, DEGRADATIONS = [0, 7], {0: "noise", 7: "darken"}


@pytest.fixture
def build(fitting, guesser, tmp_path, monkeypatch):
    monkeypatch.setattr(learning, "MAX_TOKENS", 4)

    def trainer(model=guesser, **options):
        settings = Settings(model=model, batch_size=2, rollouts=4, **options)
        run = Run("hawkeye", settings, fitting, fitting, ModelFolder(tmp_path, {}), "cpu")
        return learning.build_trainer(run, name_model(model), DEGRADATIONS, POSITIONS, 1)

    return trainer


def sample(trainer, **columns):
    """The first part of a step, as the training would make it."""
    rows = [row | {k: v[i] for k, v in columns.items()} for i, row in enumerate(trainer.train_dataset)]
    trainer.model.train()
    trainer.current_gradient_accumulation_steps = trainer.args.gradient_accumulation_steps
    torch.manual_seed(1)
    return trainer._prepare_inputs([row for row in rows for _ in range(4)])


def gradient(trainer, loss):
    return torch.autograd.grad(loss, trainer.model.lm_head.weight)[0]


@pytest.mark.parametrize(("own_pass", "tolerance"), [(False, 0), (True, 1e-6)])
def test_with_the_additions_off_it_is_the_grpo_of_trl(
    build, fitting, guesser, monkeypatch, own_pass, tolerance
):
    """To the bit with TRL's pass, as on a GPU. Ours rounds differently, since TRL's sums in chunks."""
    if not own_pass:
        monkeypatch.setattr("mpd.assessors.hawkeye.trainer.replies_only", lambda model, _: model)
    ours = build(**PLAIN, micro_batch=4, reference_kl=0.5)
    policy = name_model(guesser).load_for_training("cpu")
    config = trl.GRPOConfig(
        ours.args.output_dir,
        loss_type="grpo",
        beta=0.5,
        num_generations=4,
        per_device_train_batch_size=4,
        gradient_accumulation_steps=2,
        max_completion_length=4,
        use_cpu=True,
        bf16=False,
        activation_checkpointing=False,
    )
    theirs = trl.GRPOTrainer(
        policy.network, ours.rewards, config, ours.train_dataset, processing_class=policy.processor
    )
    images, found = [PIL.Image.fromarray(fitting.distorted(at)) for at in POSITIONS], []
    for trainer, columns in ((ours, {}), (theirs, {"image": images})):
        trainer.model.lm_head.requires_grad_().weight.data *= 0.9  # away from the reference
        sample(trainer, **columns)
        loss = sum(trainer.compute_loss(trainer.model, part) for part in trainer._buffered_inputs)
        advantages = torch.cat([part["advantages"] for part in trainer._buffered_inputs])
        found.append((loss, advantages, gradient(trainer, loss)))
    assert found[0][1].any() and ours._metrics["train"]["kl"][0] > 0
    assert found[0][2].abs().max() > 1e-2
    torch.testing.assert_close(*found, rtol=0, atol=tolerance)


def test_the_advantages_by_hand(build, monkeypatch):
    trainer = build(uncertainty=2, tolerance=1 / math.log(2), format_reward=False)
    scores = [1, 1, 3, 3, 2, 2, 2, 2]
    replies = [trainer.policy.tokenizer.encode(f"<think></think><answer>{n}</answer>") for n in scores]
    monkeypatch.setattr(trainer, "_generate_single_turn", lambda *_: (replies, None, None))
    batch = sample(trainer, truth=[1, 1.7])
    found = sorted(zip(trainer._replies(batch["completion_ids"]), batch["advantages"].tolist(), strict=True))
    # Rewards of 1, 1, ¼, ¼ lie √3/2 standard deviations from their mean. The scores' variance is 1 of 4.
    size = math.sqrt(3) / 2 * math.exp(-2 / 4)
    assert [advantage for _, advantage in found] == pytest.approx(
        [size, size, 0, 0, 0, 0, -size, -size], rel=1e-3, abs=0
    )


def test_the_policy_term_and_the_reference_kl_by_hand(build, monkeypatch):
    trainer = build(**PLAIN, reference_kl=0.1)
    batch = sample(trainer)
    likelihood = torch.tensor([[0.5], [0.5], [0.2]]).log().requires_grad_()
    monkeypatch.setattr(
        trl.GRPOTrainer, "_get_per_token_logps_and_entropies", lambda *_, **__: (likelihood, likelihood, None)
    )
    batch = {name: value[:3, :1] for name, value in batch.items() if name.endswith(("_ids", "_mask"))}
    batch |= {"advantages": torch.tensor([2.0, -1.0, 0.0]), "paired": torch.ones(3)}
    batch["ref_per_token_logps"] = torch.tensor([[0.5], [0.5], [0.4]]).log()
    loss = trainer.compute_loss(trainer.model, batch)
    # The last reply is half as likely as at the start: its KL is 2 − ln 2 − 1, with the slope −ln 2.
    assert loss.item() == pytest.approx((-2 + 1 + 0.1 * (1 - math.log(2))) / 3)
    slopes = torch.autograd.grad(loss, likelihood)[0].flatten().tolist()
    assert slopes == pytest.approx([-2 / 3, 1 / 3, -0.1 * math.log(2) / 3])


@pytest.mark.parametrize("architecture", ["llava", "qwen2-vl", "idefics3", "qwen2.5-vl"])
def test_each_reply_meets_the_copy_of_its_own_image(build, fitting, architecture):
    """Random weights earn no reward, so the loss is the added terms alone."""
    model = checkpoint(architecture)
    trainer = build(model, perception=3, entropy=0.5, degraded_entropy=0.25, micro_batch=5)
    sample(trainer, truth=[1, 5])
    loss = sum(trainer.compute_loss(trainer.model, part) for part in trainer._buffered_inputs)

    direct, expected = name_model(model).load_for_training("cpu"), []
    torch.manual_seed(1)
    rows = [row for row in trainer.train_dataset for _ in range(4)]
    batch = trainer._generate_and_score_completions(rows)
    for row, tokens, mask in zip(rows, batch["completion_ids"], batch["completion_mask"], strict=True):
        at, reply = row["position"], tokens[mask.bool()]
        image = fitting.distorted(at)
        copy = degrade(image, fitting.rows["distorted_hash"][at], DEGRADATIONS[at])
        original, degraded = (mean_log_probability(direct, shown, reply) for shown in (image, copy))
        expected.append(-3 * (original - degraded) - 0.5 * original - 0.25 * degraded)
    assert len(trainer._buffered_inputs) == 2 and loss.item() == pytest.approx(sum(expected) / 8, abs=1e-3)


def mean_log_probability(model, image, reply):
    inputs = dict(model.inputs([Prompt(RATE, [image])]))
    tails = {"input_ids": reply, "attention_mask": reply * 0 + 1, "mm_token_type_ids": reply * 0}
    inputs |= {
        name: torch.cat([inputs[name], tail[None]], 1) for name, tail in tails.items() if name in inputs
    }
    logits = model.network(**inputs).logits[0, -len(reply) - 1 : -1]
    return -torch.nn.functional.cross_entropy(logits, reply).item()
