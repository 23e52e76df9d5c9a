import json
import shutil

import open_clip
import pytest
import torch
import transformers
from PIL import Image
from safetensors.torch import save_file

import mpd
from mpd.annotators.subjects.labels import imagenet_labels
from mpd.errors import MPDError
from tests.annotators.subjects.vision import (
    IMAGES,
    ask,
    loaded,
    no_network,  # noqa: F401
    panel_file,
    subject_of,
    swapped,
)
from tests.synthetic import picture, picture_folder
from tests.tiny_clip import CONFIG, save_clip

WORDS = ["cat", "dog", "cup", "kite", "boat", "tree", "road", "lamp", "fish", "bird", "shoe", "door"]
LABELS = [*WORDS, *(f"{first} {second}" for first in WORDS for second in WORDS)]


@pytest.fixture
def folder(tmp_path):
    save_clip(tmp_path / "clip")
    (tmp_path / "labels.txt").write_text("\n".join(LABELS))
    return tmp_path


def directly(name, labels, prompt="a photo of a {}.", **options):
    network, _, transform = open_clip.create_model_and_transforms(name, **options)
    texts = open_clip.get_tokenizer(name)([prompt.format(label) for label in labels])
    with torch.no_grad():
        logits, _ = network.eval().get_logits(transform(Image.fromarray(IMAGES[1]))[None], texts)
    return [labels[index] for index in logits[0].topk(10).indices]


def assert_ranks(subject, expected):
    assert ask(subject, IMAGES)[1] == ask(subject, IMAGES[1:2])[0] == expected
    assert ask(subject, [swapped(IMAGES[1])])[0] != expected
    assert len(ask(subject, [picture(0, 1, 3000)])[0]) == 10


def test_open_clip_ranks_the_imagenet_labels(folder):
    subject = loaded(folder, "open-clip", model="clip", precision="float32")
    assert_ranks(subject, directly(f"local-dir:{folder / 'clip'}", imagenet_labels()))


def test_open_clip_ranks_the_users_labels_in_their_prompt(folder):
    keys = {"model": "clip", "labels": "labels.txt", "prompt": "a drawing of {}"}
    expected = directly(f"local-dir:{folder / 'clip'}", LABELS, "a drawing of {}")
    assert_ranks(loaded(folder, "open-clip", **keys, precision="float32"), expected)
    rounded = ask(loaded(folder, "open-clip", **keys, precision="bfloat16"), IMAGES)[1]
    assert len(set(rounded) & set(expected)) >= 8


def test_a_tag_gets_its_own_activation_and_a_file_its_architecture(folder, monkeypatch):
    weights = str(folder / "clip" / "open_clip_model.safetensors")
    monkeypatch.setitem(open_clip.factory._MODEL_CONFIGS, "Tiny", CONFIG)
    monkeypatch.setitem(
        open_clip.pretrained._PRETRAINED, "Tiny", {"ours": {"file": weights, "quick_gelu": True}}
    )
    keys = {"labels": "labels.txt", "precision": "float32"}

    by_tag = loaded(folder, "open-clip", model="Tiny/ours", **keys)
    assert_ranks(by_tag, directly("Tiny", LABELS, pretrained="ours", force_quick_gelu=True))
    assert any(
        isinstance(module, open_clip.transformer.QuickGELU) for module in by_tag._clip._loaded[0].modules()
    )
    assert by_tag.settings()["revision"].startswith("weights-")
    by_file = loaded(folder, "open-clip", model=weights, architecture="Tiny", **keys)
    assert_ranks(by_file, directly("Tiny", LABELS, pretrained=weights))


def test_the_settings_follow_the_content_of_labels_and_weights_but_not_their_place(folder):
    def settings(where=folder):
        return subject_of(where, "open-clip", model="clip", labels="labels.txt").settings()

    seen = [settings()]
    assert settings(shutil.copytree(folder, folder.with_name(folder.name + "-moved"))) == seen[0]
    (folder / "labels.txt").write_text("\n".join([*LABELS[1:], "zebra"]))
    seen.append(settings())
    save_clip(folder / "clip", seed=1)
    assert seen[0] != seen[1] != settings()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "ViT-B-32"}, "ViT-B-32/TAG with one of its trained weights: openai"),
        ({"model": "ViT-B-32/opnai"}, "trained weights: openai"),
        ({"model": "nothing/here"}, "no file, folder or open_clip model"),
        ({"model": "clip/open_clip_model.safetensors"}, "Name its `architecture`"),
        ({"model": "clip", "architecture": "RN50"}, "goes with a file"),
        ({"model": "bare"}, "could not be loaded"),
        ({"model": "partial"}, "Missing key"),
        ({"model": "clip", "prompt": "a photo"}, r"line 1: The prompt 'a photo' needs \{\}"),
        ({"model": "clip", "labels": "absent.txt"}, r"line 1: absent.txt does not exist"),
    ],
)
def test_open_clip_never_runs_without_all_its_weights(folder, keys, message):
    for name in ("bare", "partial"):
        (folder / name).mkdir()
        (folder / name / "open_clip_config.json").write_text(json.dumps({"model_cfg": CONFIG}))
    save_file({"logit_scale": torch.ones(())}, folder / "partial" / "open_clip_model.safetensors")
    with pytest.raises(MPDError, match=message):
        loaded(folder, "open-clip", **keys)


LAYERS = {"hidden_size": 32, "intermediate_size": 32, "num_hidden_layers": 1, "num_attention_heads": 2}
VISION = LAYERS | {"image_size": 32, "patch_size": 8, "initializer_range": 0.2}
VOCABULARY = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "a", "photo", "of", ".", *WORDS]


def clip():
    text = LAYERS | {"vocab_size": len(VOCABULARY), "bos_token_id": 2, "eos_token_id": 3, "pad_token_id": 0}
    config = transformers.CLIPConfig(text_config=text, vision_config=VISION, projection_dim=16)
    return transformers.CLIPModel(config), transformers.CLIPImageProcessor(size=32, crop_size=32)


def blip2():
    text = LAYERS | {"vocab_size": len(VOCABULARY), "use_qformer_text_input": True, "initializer_range": 0.2}
    config = transformers.Blip2Config(
        vision_config=VISION,
        qformer_config=text,
        num_query_tokens=4,
        image_text_hidden_size=16,
        initializer_range=0.2,
    )
    network = transformers.Blip2ForImageTextRetrieval(config)
    torch.nn.init.normal_(network.query_tokens)
    return network, transformers.BlipImageProcessor(size={"height": 32, "width": 32})


@pytest.mark.parametrize("build", [clip, blip2])
def test_transformers_ranks_as_the_library_does(build, folder):
    torch.manual_seed(0)
    network, processor = build()
    tokenizer = transformers.BertTokenizer({word: index for index, word in enumerate(VOCABULARY)})
    for part in (network, processor, tokenizer):
        part.save_pretrained(folder / "model")
    texts = [f"a photo of a {label}." for label in LABELS]
    tokens = tokenizer(texts, padding=True, return_token_type_ids=False, return_tensors="pt")
    logits = network.eval()(**tokens, **processor(IMAGES[1], return_tensors="pt")).logits_per_image
    subject = loaded(folder, "transformers-ret", model="model", labels="labels.txt", precision="float32")
    assert_ranks(subject, [LABELS[index] for index in logits[0].topk(10).indices])
    assert subject.settings()["labels"].startswith("156 labels")


def test_changed_labels_are_asked_again(folder):
    keys = {"model": "clip", "labels": "labels.txt", "memory_gb": 0.1}
    panel = panel_file(folder, {"name": "clip", "type": "open-clip", **keys})
    mpd.generate(picture_folder(folder / "photos", 1), folder / "data", corruptions="white_noise", workers=1)

    def annotate():
        result = mpd.annotate(folder / "data", panel=panel, workers=1)
        assert not result.failures
        return result.done

    assert [annotate(), annotate()] == [2, 0]
    (folder / "labels.txt").write_text("\n".join(WORDS))
    assert annotate() == 2
    assert mpd.score(folder / "data").table["ret"].between(0, 1).all()
