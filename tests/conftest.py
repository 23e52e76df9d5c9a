import os
from pathlib import Path

import pytest
from hypothesis import settings
from imagecodecs import png_decode  # noqa: F401 - before a test imports lmms-eval itself; see WrappedModel

os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """No test reads or writes the user's cache of model replies."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MPD_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def public_data():
    """The folder of public images and tables that are not part of the repository."""
    folder = Path(os.environ.get("MPD_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public test images and tables are absent; set MPD_TEST_DATA to their folder")
    return folder


@pytest.fixture
def obedient(monkeypatch):
    """Makes untrained LMMs answer with a candidate and stop. The candidates keep their own ratios."""
    from mpd.models.vlm.vocabulary import GreedyReply

    add = GreedyReply.add

    def steered(reply, logits):
        logits = logits.double().clone()
        logits[[token for name in reply._names for token in reply._vocabulary._tokens.get(name, ())]] += 30
        add(reply, logits)
        reply.finished = True

    monkeypatch.setattr(GreedyReply, "add", steered)
