"""What each training process does: it builds the trainer and follows the course."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from accelerate.utils import gather_object
from datasets import Dataset
from transformers import PrinterCallback
from trl import GRPOConfig

from mpd.assessors.examples import Examples
from mpd.assessors.hawkeye.course import Course
from mpd.assessors.hawkeye.settings import Settings
from mpd.assessors.hawkeye.trainer import HawkeyeTrainer
from mpd.assessors.reasoning.named_model import NamedModel, save_checkpoint
from mpd.assessors.reasoning.rating import MAX_TOKENS, RATE, to_five
from mpd.assessors.reasoning.student import adapters, unfreeze_all_but_vision
from mpd.assessors.reasoning.train import greedy_scores
from mpd.assessors.run import Run
from mpd.errors import MPDError
from mpd.models.devices import is_out_of_memory, pick_precision
from mpd.models.hub import hub_revision
from mpd.models.vlm.local import LocalModel


def learn(
    run: Run[Settings], model: NamedModel, degradations: Sequence[str | None], processes: int
) -> dict[str, Any]:
    """The first process saves the best epoch into the model folder, and returns the history."""
    course = Course(run)
    try:
        trainer = build_trainer(run, model, degradations, course.positions() or [0], processes)
        rank = trainer.args.process_index
        course.follow(trainer, lambda: _selection_srcc(trainer.policy, run.selection, rank, processes))
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        raise MPDError(
            "The training ran out of memory. Use --lora-rank, or a smaller --micro-batch or --batch-size."
        ) from error
    if rank:
        return {}
    details = course.keep_best()
    if run.settings.lora_rank:
        trainer.model.merge_and_unload()
    save_checkpoint(trainer.policy, run.folder)
    return details


def build_trainer(
    run: Run[Settings],
    model: NamedModel,
    degradations: Sequence[str | None],
    positions: list[int],
    processes: int,
) -> HawkeyeTrainer:
    """A trainer that meets the images at `positions` once, in that order."""
    policy = model.load_for_training(run.device)
    unfreeze_all_but_vision(policy.network)
    if not policy.processor.chat_template:
        raise MPDError(f"{model.text} has no chat template. Give an instruction-tuned checkpoint as --model.")
    rows = {
        "prompt": [[{"role": "user", "content": RATE}]] * len(positions),
        "position": positions,
        "truth": to_five(run.fitting.rows["unit"].to_numpy()[positions]),
    }
    trainer = HawkeyeTrainer(
        policy,
        run.fitting,
        degradations,
        run.settings,
        args=_config(run, model, processes),
        train_dataset=Dataset.from_dict(rows),
        peft_config=adapters(policy.network, run.settings.lora_rank) if run.settings.lora_rank else None,
    )
    trainer.remove_callback(PrinterCallback)
    return trainer


def _config(run: Run[Settings], model: NamedModel, processes: int) -> GRPOConfig:
    settings, cuda = run.settings, run.device.startswith("cuda")
    replies = settings.batch_size // processes * settings.rollouts
    micro_batch = max(size for size in range(1, min(settings.micro_batch, replies) + 1) if not replies % size)
    config = GRPOConfig(
        output_dir=str(run.scratch),
        seed=settings.seed,
        loss_type="grpo",
        beta=settings.reference_kl,
        model_init_kwargs={"device_map": None, "revision": hub_revision(model.identity["revision"])},
        num_generations=settings.rollouts,
        max_completion_length=MAX_TOKENS,
        per_device_train_batch_size=micro_batch,
        gradient_accumulation_steps=replies // micro_batch,
        num_train_epochs=1,
        shuffle_dataset=False,
        disable_dropout=True,
        use_cpu=run.device == "cpu",
        bf16=cuda and pick_precision(run.device) == "bfloat16",
        activation_checkpointing=cuda,
        use_cache=True,  # it is written into the saved checkpoint
        ddp_find_unused_parameters=False,
        ddp_broadcast_buffers=False,  # which would change them between the two passes of one loss
        dataloader_pin_memory=False,
        save_strategy="no",
        logging_steps=1,
        logging_nan_inf_filter=False,
        log_multimodal=False,
        report_to="none",
        disable_tqdm=True,
    )
    config._n_gpu = min(config.n_gpu, 1)  # or one process would claim all the GPUs, which TRL refuses
    return config


def _selection_srcc(policy: LocalModel, selection: Examples, rank: int, processes: int) -> float:
    own = np.array_split(np.arange(len(selection)), processes)[rank]
    return selection.srcc(gather_object(greedy_scores(policy, selection, own.tolist())))
