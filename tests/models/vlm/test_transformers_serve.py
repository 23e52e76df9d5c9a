"""The endpoint client against a real server."""

import os
import socket
import subprocess
import sys
import time

import pytest

from mpd.models.vlm.base import NoProbabilitiesError, Prompt
from mpd.models.vlm.endpoint import EndpointModel
from tests.models.vlm.checkpoints import checkpoint, direct_reply
from tests.synthetic import picture


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    for module in ("accelerate", "fastapi", "openai", "uvicorn"):
        pytest.importorskip(module, reason="needs transformers[serving]")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    folder, log = checkpoint("llava"), tmp_path_factory.mktemp("serve") / "log"
    command = [sys.executable, "-m", "transformers.cli.transformers", "serve", folder]
    command += ["--host", "127.0.0.1", "--port", str(port), "--device", "cpu", "--dtype", "float32"]
    offline = os.environ | {"HF_HUB_OFFLINE": "1", "HF_HUB_DISABLE_UPDATE_CHECK": "1", "OMP_NUM_THREADS": "1"}
    with log.open("w") as out, subprocess.Popen(command, env=offline, stdout=out, stderr=out) as server:
        try:
            deadline = time.monotonic() + 300
            while not listens(port):
                assert server.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.2)
            yield EndpointModel(folder, base_url=f"http://127.0.0.1:{port}/v1", concurrency=2)
        finally:
            server.kill()


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_replies_equal_those_of_the_checkpoint_run_directly(served):
    shown = [[picture(0)], [picture(0)[..., ::-1]], [picture(1), picture(2)], []]
    prompts = [Prompt("What colour is the square?", images) for images in shown]
    expected = [direct_reply("llava", prompt, 8) for prompt in prompts]
    assert len(set(expected)) == 4
    assert served.generate(prompts, max_tokens=8) == expected


def test_it_gives_no_log_probabilities_and_none_are_made_up(served):
    (failure,) = served.probabilities([Prompt("Is it red?", [picture(0)])], ["yes", "no"])
    assert isinstance(failure, NoProbabilitiesError)
