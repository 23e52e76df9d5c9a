"""Tiny checkpoints of real architectures with seeded random weights, and transformers called directly."""

import string
import tempfile
from functools import cache
from pathlib import Path

import PIL.Image
import torch
import transformers as hf
from tokenizers import Tokenizer, decoders, models, pre_tokenizers

SPELLINGS = {
    "yes": ["yes", "Yes", "YES", "Ġyes", "ĠYes"],
    "no": ["no", "No", "NO", "Ġno", "ĠNo"],
    **{letter: [letter, letter.lower(), f"Ġ{letter}"] for letter in "ABCD"},
}
_LOOKALIKES = ["not", "notice", "Ġeyes", "An"]
_QWEN_TOKENS = ["<|vision_start|>", "<|vision_end|>", "<|image_pad|>", "<|video_pad|>"]
_LAYERS = {"hidden_size": 32, "intermediate_size": 64, "num_hidden_layers": 2, "num_attention_heads": 2}
_ROOT = tempfile.TemporaryDirectory(prefix="mpd-checkpoints-")


def _template(image):
    return (
        "{% for m in messages %}USER: {% if m['content'] is string %}{{ m['content'] }}{% else %}"
        "{% for part in m['content'] %}{% if part['type'] == 'text' %}{{ part['text'] }}"
        "{% else %}" + image + "{% endif %}{% endfor %}{% endif %}{% endfor %}"
        "{% if add_generation_prompt %} ASSISTANT:{% endif %}"
    )


def _tokenizer(special=(), **options):
    words = [word for spellings in SPELLINGS.values() for word in spellings] + _LOOKALIKES
    names = ["<pad>", "<s>", "</s>", *special, *string.printable[:94], "Ġ", "Ċ", *words]
    core = Tokenizer(models.BPE({name: index for index, name in enumerate(dict.fromkeys(names))}, []))
    core.pre_tokenizer, core.decoder = pre_tokenizers.ByteLevel(add_prefix_space=False), decoders.ByteLevel()
    core.add_special_tokens(list(special))
    return hf.PreTrainedTokenizerFast(
        tokenizer_object=core, pad_token="<pad>", bos_token="<s>", eos_token="</s>", **options
    )


def _text(tokenizer):
    ids = {"pad_token_id": 0, "bos_token_id": 1, "eos_token_id": 2}
    return {**_LAYERS, **ids, "vocab_size": len(tokenizer), "num_key_value_heads": 2}


def _llava(template=True):
    tokenizer = _tokenizer(["<image>"], extra_special_tokens={"image_token": "<image>"})
    config = hf.LlavaConfig(
        vision_config=hf.CLIPVisionConfig(**_LAYERS, image_size=32, patch_size=8),
        text_config=hf.LlamaConfig(**_text(tokenizer)),
        image_token_index=3,
        image_seq_length=16,
    )
    processor = hf.LlavaProcessor(
        hf.CLIPImageProcessor(size={"shortest_edge": 32}, crop_size=32),
        tokenizer,
        patch_size=8,
        vision_feature_select_strategy="default",
        num_additional_image_tokens=1,
        chat_template=_template("<image>") if template else None,
    )
    return hf.LlavaForConditionalGeneration(config), processor


def _qwen():
    tokenizer = _tokenizer(_QWEN_TOKENS)
    rope = {"rope_type": "default", "rope_theta": 10000.0, "mrope_section": [2, 3, 3]}
    config = hf.Qwen2VLConfig(
        text_config={**_text(tokenizer), "rope_parameters": rope},
        vision_config={"depth": 1, "embed_dim": 32, "hidden_size": 32, "num_heads": 2},
        vision_start_token_id=3,
        vision_end_token_id=4,
        image_token_id=5,
        video_token_id=6,
    )
    processor = hf.Qwen2VLProcessor(
        hf.Qwen2VLImageProcessor(size={"shortest_edge": 28 * 28, "longest_edge": 112 * 112}),
        tokenizer,
        hf.Qwen2VLVideoProcessor(),
        chat_template=_template("<|vision_start|><|image_pad|><|vision_end|>"),
    )
    return hf.Qwen2VLForConditionalGeneration(config), processor


def _instructblip(t5=False):
    tokenizer = _tokenizer(["<image>"])
    sizes = {"d_model": 32, "d_kv": 16, "d_ff": 64, "num_layers": 1, "num_heads": 2}
    t5_text = {"model_type": "t5", "vocab_size": len(tokenizer), "decoder_start_token_id": 0, **sizes}
    config = hf.InstructBlipConfig(
        vision_config={**_LAYERS, "image_size": 32, "patch_size": 8},
        qformer_config={**_LAYERS, "vocab_size": len(tokenizer), "encoder_hidden_size": 32},
        text_config=t5_text if t5 else {"model_type": "llama", **_text(tokenizer)},
        num_query_tokens=4,
        image_token_index=3,
    )
    pixels = hf.BlipImageProcessor(size={"height": 32, "width": 32})
    processor = hf.InstructBlipProcessor(pixels, tokenizer, _tokenizer(), num_query_tokens=4)
    return hf.InstructBlipForConditionalGeneration(config), processor


_BUILDERS = {
    "llava": _llava,
    "qwen2-vl": _qwen,
    "llava-without-template": lambda: _llava(template=False),
    "instructblip": _instructblip,
    "instructblip-t5": lambda: _instructblip(t5=True),
}
ARCHITECTURES = list(_BUILDERS)


@cache
def checkpoint(architecture):
    """Its folder. The weights are large enough for the answers to depend on the pixels and positions."""
    network, processor = _BUILDERS[architecture]()
    generator = torch.Generator().manual_seed(0)
    for weight in network.parameters():
        if weight.ndim > 1:
            weight.data.normal_(0, 0.25, generator=generator)
        else:
            weight.data.fill_(float(weight.data.mean() > 0.9))
    folder = str(Path(_ROOT.name) / architecture)
    network.save_pretrained(folder)
    processor.save_pretrained(folder)
    return folder


@cache
def _loaded(architecture):
    folder = checkpoint(architecture)
    return hf.AutoModelForImageTextToText.from_pretrained(folder), hf.AutoProcessor.from_pretrained(folder)


def _inputs(architecture, prompt):
    count = len(prompt.images)
    text = {
        "llava": f"USER: {'<image>' * count}{prompt.text} ASSISTANT:",
        "qwen2-vl": f"USER: {'<|vision_start|><|image_pad|><|vision_end|>' * count}{prompt.text} ASSISTANT:",
        "llava-without-template": "<image>\n" * count + prompt.text,
    }.get(architecture, prompt.text)
    images = [PIL.Image.fromarray(image) for image in prompt.images]
    return _loaded(architecture)[1](text=[text], images=images or None, return_tensors="pt")


def direct_reply(architecture, prompt, max_tokens):
    """One unpadded prompt, with the template written out by hand."""
    (network, processor), inputs = _loaded(architecture), _inputs(architecture, prompt)
    (tokens,) = network.generate(**inputs, max_new_tokens=max_tokens, do_sample=False)
    start = 0 if architecture.endswith("t5") else inputs["input_ids"].shape[1]
    return processor.decode(tokens[start:], skip_special_tokens=True).strip()


@torch.no_grad()
def direct_probabilities(architecture, prompt, candidates):
    """From a plain forward pass, over the spellings that the vocabulary was built with."""
    (network, processor), inputs = _loaded(architecture), _inputs(architecture, prompt)
    start = {"decoder_input_ids": torch.tensor([[0]])} if architecture.endswith("t5") else {}
    shares = network(**inputs, **start).logits[0, -1].double().softmax(0)
    sums = [shares[processor.tokenizer.convert_tokens_to_ids(SPELLINGS[c])].sum().item() for c in candidates]
    return [share / sum(sums) for share in sums]
