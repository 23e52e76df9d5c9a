import pytest
import torch

from mpd.assessors.examples import read_examples
from mpd.assessors.reasoning.instruction import Instruction
from mpd.assessors.reasoning.named_model import name_model
from mpd.assessors.reasoning.rating import RATE
from mpd.assessors.reasoning.student import Student
from mpd.engines.threads import limit_threads
from tests.models.vlm.checkpoints import checkpoint
from tests.synthetic import picture, scored_dataset

REPLIES = [f"<think></think><answer>{score}</answer>" for score in (1, 2, 3, 4, 5)]


@pytest.fixture(scope="session")
def dataset(tmp_path_factory):
    return scored_dataset(tmp_path_factory.mktemp("hawkeye") / "dataset", references=4)


@pytest.fixture(scope="session")
def fitting(dataset):
    return read_examples([dataset], None)[0]


@pytest.fixture(scope="session")
def guesser(tmp_path_factory):
    """A tiny LLaVA that keeps to the format and guesses its score. Whole replies are tokens, for speed."""
    model = name_model(checkpoint("llava")).load_for_training("cpu")
    model.tokenizer.add_tokens([RATE, *REPLIES])
    torch.manual_seed(0)
    model.network.resize_token_embeddings(len(model.tokenizer), mean_resizing=False)
    optimiser = torch.optim.Adam(model.network.lm_head.requires_grad_().parameters(), 0.03)
    with limit_threads(1):
        for step in range(30):
            lesson = [Instruction(RATE, [lambda step=step: picture(step)], reply) for reply in REPLIES]
            optimiser.zero_grad()
            Student(model).loss(lesson).backward()
            optimiser.step()
    folder = tmp_path_factory.mktemp("guesser")
    model.network.save_pretrained(folder)
    model.processor.save_pretrained(folder)
    return str(folder)


@pytest.fixture(autouse=True)
def _short_replies_on_one_thread(monkeypatch):
    monkeypatch.setattr("mpd.assessors.reasoning.rating.MAX_TOKENS", 4)
    monkeypatch.setattr("mpd.assessors.reasoning.train.MAX_TOKENS", 4)
    with limit_threads(1):
        yield
