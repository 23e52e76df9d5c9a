import numpy as np
import pytest
import torch
import transformers
from PIL import Image

from mpd.errors import MPDError
from tests.annotators.subjects.vision import (
    HEIGHT,
    IMAGES,
    WIDTH,
    ask,
    assert_same_boxes,
    assert_same_mask,
    calibrate,
    loaded,
    no_network,  # noqa: F401
    swapped,
)

NAMES = {0: "background", 1: "cat", 2: "cup"}
SIZE = {"shortest_edge": 64, "longest_edge": 128}
DETR = {"d_model": 32, "encoder_layers": 1, "decoder_layers": 1, "num_queries": 8}
DETR |= {"encoder_ffn_dim": 32, "decoder_ffn_dim": 32, "init_std": 0.3}


def backbone(*stages):
    return transformers.ResNetConfig(
        embedding_size=8, hidden_sizes=[8, 16, 16, 32], depths=[1] * 4, out_indices=list(stages)
    )


def detr():
    config = transformers.DetrConfig(backbone_config=backbone(4), id2label=NAMES, **DETR)
    return transformers.DetrForObjectDetection(config), transformers.DetrImageProcessor(size=SIZE)


def mask2former():
    widths = dict.fromkeys(["feature_size", "mask_feature_size", "hidden_dim", "dim_feedforward"], 32)
    config = transformers.Mask2FormerConfig(
        backbone_config=backbone(1, 2, 3, 4),
        id2label=NAMES,
        encoder_layers=1,
        decoder_layers=2,
        num_queries=4,
        encoder_feedforward_dim=32,
        init_std=0.3,
        **widths,
    )
    network = transformers.Mask2FormerForUniversalSegmentation(config)
    return network, transformers.Mask2FormerImageProcessor(size=SIZE)


def maskformer():
    config = transformers.MaskFormerConfig(
        backbone_config=backbone(1, 2, 3, 4),
        decoder_config=transformers.DetrConfig(backbone_config=backbone(4), **DETR),
        id2label=NAMES,
        fpn_feature_size=32,
        mask_feature_size=32,
    )
    return transformers.MaskFormerForInstanceSegmentation(config), transformers.MaskFormerImageProcessor(
        size=SIZE
    )


def mobilenet():
    """Its processor crops the centre."""
    config = transformers.MobileNetV2Config(
        depth_multiplier=0.25, output_stride=8, id2label=NAMES, initializer_range=0.3, layer_norm_eps=1e-5
    )
    processor = transformers.MobileNetV2ImageProcessor(size={"shortest_edge": 64}, crop_size=48)
    return transformers.MobileNetV2ForSemanticSegmentation(config), processor


def saved(build, folder):
    torch.manual_seed(0)
    network, processor = build()
    whole = {"do_center_crop": False} if build is mobilenet else {}
    calibrate(network, lambda: network(**processor(IMAGES, return_tensors="pt", **whole)))
    if build is mobilenet:  # so that no class wins everywhere
        means = run(network, processor, **whole).logits.mean(dim=(0, 2, 3))
        network.segmentation_head.classifier.convolution.bias.data -= means.detach()
    network.save_pretrained(folder / "model")
    processor.save_pretrained(folder / "model")
    return network.requires_grad_(False), processor


def run(network, processor, **options):
    return network(**processor(Image.fromarray(IMAGES[1]), return_tensors="pt", **options))


def test_boxes_are_those_of_the_library(tmp_path):
    network, processor = saved(detr, tmp_path)
    (found,) = processor.post_process_object_detection(run(network, processor), 0.05, [(HEIGHT, WIDTH)])
    subject = loaded(tmp_path, "transformers-det", model="model", precision="float32")
    expected = [NAMES[label] for label in found["labels"].tolist()], found["scores"], found["boxes"]
    assert_same_boxes(ask(subject, IMAGES)[1], *expected)
    assert_same_boxes(ask(subject, IMAGES[1:2])[0], *expected)
    with pytest.raises(AssertionError):
        assert_same_boxes(ask(subject, [swapped(IMAGES[1])])[0], *expected)


def assert_gives(subject, expected):
    assert_same_mask(ask(subject, IMAGES)[1], expected)
    assert_same_mask(ask(subject, IMAGES[1:2])[0], expected)
    assert (ask(subject, [swapped(IMAGES[1])])[0] != expected).mean() > 0.01


@pytest.mark.parametrize("build", [mask2former, maskformer])
def test_the_mask_is_the_union_of_the_confident_instances(build, tmp_path):
    network, processor = saved(build, tmp_path)
    (found,) = processor.post_process_instance_segmentation(
        run(network, processor), threshold=0.1, target_sizes=[(HEIGHT, WIDTH)], return_binary_maps=True
    )
    every = list(NAMES.values())
    subject = loaded(
        tmp_path, "transformers-seg", model="model", precision="float32", threshold=0.1, classes=every
    )
    assert_gives(subject, found["segmentation"].sum(dim=0).numpy() > 0)

    subject = loaded(tmp_path, "transformers-seg", model="model", precision="bfloat16", threshold=1)
    assert np.array_equal(ask(subject, IMAGES[:1])[0], np.zeros((HEIGHT, WIDTH), bool))


def test_a_semantic_mask_has_the_chosen_classes_of_the_uncropped_image(tmp_path):
    network, processor = saved(mobilenet, tmp_path)
    output = run(network, processor, do_center_crop=False)
    labels = processor.post_process_semantic_segmentation(output, [(HEIGHT, WIDTH)])[0].numpy()
    keys = {"model": "model", "precision": "float32"}
    assert_gives(loaded(tmp_path, "transformers-seg", **keys), labels != 0)
    assert_gives(loaded(tmp_path, "transformers-seg", **keys, classes=["Cup"]), labels == 2)
    with pytest.raises(MPDError, match="Did you mean 'cup'"):
        loaded(tmp_path, "transformers-seg", **keys, classes=["cups"])
    with pytest.raises(MPDError, match="always be the whole image"):
        loaded(tmp_path, "transformers-seg", **keys, classes=list(NAMES.values()))


def test_a_checkpoint_for_another_task_is_refused(tmp_path):
    saved(detr, tmp_path)
    with pytest.raises(MPDError, match="is a detr model"):
        loaded(tmp_path, "transformers-seg", model="model")
    transformers.MobileNetV2Model(mobilenet()[0].config).save_pretrained(tmp_path / "headless")
    with pytest.raises(MPDError, match=r"lacks \d+ of the weights"):
        loaded(tmp_path, "transformers-seg", model="headless")
