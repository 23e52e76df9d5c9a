import importlib.util
import json
import shutil
import subprocess
import sys

import cv2
import numpy as np
import pytest

from mpd.errors import MPDError, UnavailableError
from mpd.models.vlm.base import NoProbabilitiesError, Prompt
from mpd.models.vlm.wrappers import WrappedModel
from tests.models.vlm.checkpoints import checkpoint, direct_probabilities, direct_reply
from tests.models.vlm.stand_in import Reply, dead_server, says, serving
from tests.synthetic import picture

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("lmms_eval"), reason="needs the extra lmms")

PROMPTS = [
    Prompt("Is it red?", [picture(0)]),
    Prompt("Is it red?", [picture(0)[..., ::-1]]),
    Prompt("Which of the two is brighter?", [picture(1), picture(2)]),
]
KEY = "made-up-key-0123456789"


@pytest.fixture(scope="module")
def llava():
    return WrappedModel("llava_hf", checkpoint("llava"), device="cpu")


@pytest.fixture(autouse=True)
def key(monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)


def remote(url):
    arguments = {"base_url": url, "max_retries": 1, "httpx_trust_env": False}
    model = WrappedModel("openai", "tiny", arguments=arguments)
    model.wrapper.client.max_retries = 0
    return model


def test_llava_hf_replies_as_transformers_does_and_prints_nothing(llava, capfd):
    expected = [direct_reply("llava", prompt, 8) for prompt in PROMPTS]
    capfd.readouterr()
    assert len(set(expected)) == 3
    assert llava.generate(PROMPTS, max_tokens=8) == expected
    assert capfd.readouterr() == ("", "")


def test_llava_hf_has_the_probabilities_of_a_forward_pass(llava, obedient):
    expected = [direct_probabilities("llava", prompt, "ABC") for prompt in PROMPTS]
    np.testing.assert_allclose(llava.probabilities(PROMPTS, "ABC"), expected, atol=1e-4)


def test_a_simple_wrapper_gets_its_arguments_in_its_own_order(monkeypatch):
    from lmms_eval import models

    monkeypatch.setattr(
        models, "get_model", lambda name, real=models.get_model: real(name, force_simple=True)
    )
    with serving(lambda request: says(str(request.body["max_tokens"]))) as server:
        model = remote(server.url)
        assert model.wrapper.is_simple and model.generate(PROMPTS[:1], max_tokens=7) == ["7"]
    kinds = sorted(part["type"] for part in server.received[0].body["messages"][0]["content"])
    assert kinds == ["image_url", "text"]


def test_an_error_that_llava_hf_swallows_is_not_an_empty_answer(llava):
    def fail(*_):
        raise RuntimeError("out of memory")

    with llava.wrapper.model.get_output_embeddings().register_forward_pre_hook(fail):
        failures = [*llava.generate(PROMPTS[:1], max_tokens=2), *llava.probabilities(PROMPTS[:1], "AB")]
    assert all(isinstance(failure, MPDError) and "out of memory" in str(failure) for failure in failures)


def test_openai_sends_the_exact_pixels_and_keeps_the_order():
    with serving(lambda request: says(str([int(i[..., 0].sum()) for i in request.images]))) as server:
        replies = remote(server.url).generate(PROMPTS, max_tokens=8)
    assert replies == [str([int(image[..., 0].sum()) for image in prompt.images]) for prompt in PROMPTS]
    assert server.received[0].body["model"] == "tiny"


def test_openai_has_no_logits():
    with serving(says("Yes")) as server:
        (failure,) = remote(server.url).probabilities(PROMPTS[:1], "AB")
    assert isinstance(failure, NoProbabilitiesError) and not server.received


def test_its_failure_text_is_a_failure_without_the_key(capfd):
    broken = Reply(500, {"error": {"message": f"broken for {KEY}"}})
    with serving(lambda request: broken if "two" in request.text else says("Yes")) as server:
        first, _, failure = remote(server.url).generate(PROMPTS, max_tokens=8)
    assert first == "Yes" and isinstance(failure, MPDError) and "broken for" in str(failure)
    assert KEY not in str(failure) + "".join(capfd.readouterr())


def test_401_and_a_dead_server_stop_it():
    with serving(Reply(401, {"error": "no"})) as server, pytest.raises(UnavailableError, match="HTTP 401"):
        remote(server.url).generate(PROMPTS[:1], max_tokens=8)
    with dead_server() as url, pytest.raises(UnavailableError, match="Connection error"):
        remote(url).generate(PROMPTS[:1], max_tokens=8)


def test_no_server_is_chosen_for_the_user():
    with pytest.raises(UnavailableError, match="base_url"):
        WrappedModel("openai", "tiny")


def test_an_unknown_wrapper_gets_its_closest_match():
    with pytest.raises(MPDError, match="Did you mean 'llava_hf'"):
        WrappedModel("llava-hf", "tiny")


def test_a_checkpoints_own_penalties_are_ignored(tmp_path):
    folder = shutil.copytree(checkpoint("llava"), tmp_path / "penalised")
    file = folder / "generation_config.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"repetition_penalty": 3.0}))
    replies = WrappedModel("llava_hf", str(folder), device="cpu").generate(PROMPTS, max_tokens=16)
    assert replies == [direct_reply("llava", prompt, 16) for prompt in PROMPTS]


@pytest.mark.parametrize(
    ("status", "said", "message"),
    [
        (400, "API key not valid", "refused access"),
        (500, "image input is not supported", "takes images"),
        (400, "words never seen", "even a trivial one"),
    ],
)
def test_an_error_that_every_request_meets_stops_it(status, said, message):
    with (
        serving(Reply(status, {"error": {"message": said}})) as server,
        pytest.raises(UnavailableError, match=message),
    ):
        remote(server.url).generate(PROMPTS, max_tokens=8)


def test_tokens_spent_on_hidden_reasoning_are_no_empty_answer():
    spent = says(None, None, "length")
    spent.body["usage"] = {"prompt_tokens": 1, "completion_tokens": 8}
    with serving(spent) as server:
        assert "reasoning" in str(remote(server.url).generate(PROMPTS[:1], max_tokens=8)[0])


def test_the_general_wrapper_generates_and_has_logits(obedient):
    model = WrappedModel("huggingface", checkpoint("llava"), device="cpu")
    model.wrapper.model.float()
    expected = [direct_probabilities("llava", prompt, "ABC") for prompt in PROMPTS]
    np.testing.assert_allclose(model.probabilities(PROMPTS, "ABC"), expected, atol=0.02)  # bfloat16 weights


def test_a_deep_png_is_still_read_after_lmms_eval_has_loaded_decord(tmp_path):
    cv2.imwrite(str(tmp_path / "deep.png"), np.full((4, 4, 3), 100 * 257, np.uint16))
    program = """
import contextlib, mpd
from mpd.models.vlm.wrappers import WrappedModel
with contextlib.suppress(mpd.MPDError):
    WrappedModel("no-such-wrapper", "model")
import decord
print(mpd.read_image("deep.png").max())
"""
    ran = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert ran.stdout.split()[-1:] == ["100"], ran.stderr
