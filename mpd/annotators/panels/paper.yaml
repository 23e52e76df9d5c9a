# In the paper's order. A name that starts with "for-" is a stand-in; docs/paper-panel.md gives the reasons.
name: paper
description: The paper's 30 subjects, with stand-ins for the 13 that have no maintained loader.
text_encoder: open-clip:ViT-B-32/openai
drafter: qwen2-vl
subjects:
  - {name: deepseek-vl, type: transformers-lmm, model: deepseek-community/deepseek-vl-7b-chat}
  - {name: instructblip, type: transformers-lmm, model: Salesforce/instructblip-vicuna-7b}
  - {name: for-internvl2, type: transformers-lmm, model: OpenGVLab/InternVL3-8B-hf, batch_size: 4}
  - {name: for-xcomposer2, type: transformers-lmm, model: HuggingFaceM4/Idefics3-8B-Llama3, batch_size: 4}
  - {name: llava-1.5, type: transformers-lmm, model: llava-hf/llava-1.5-7b-hf}
  - {name: llava-next, type: transformers-lmm, model: llava-hf/llava-v1.6-mistral-7b-hf, batch_size: 4}
  - {name: llava-onevision, type: transformers-lmm, model: llava-hf/llava-onevision-qwen2-7b-ov-hf, batch_size: 4}
  - {name: mantis, type: transformers-lmm, model: TIGER-Lab/Mantis-8B-Idefics2}
  - {name: for-mini-internvl, type: transformers-lmm, model: OpenGVLab/InternVL3-2B-hf}
  - {name: for-mplug-owl3, type: transformers-lmm, model: Qwen/Qwen2.5-VL-7B-Instruct}
  - {name: for-ovis, type: transformers-lmm, model: thisisiron/Ovis2-2B-hf}
  - {name: for-phi-3.5, type: transformers-lmm, model: Qwen/Qwen3-VL-4B-Instruct}
  - {name: for-pangea, type: transformers-lmm, model: llava-hf/llama3-llava-next-8b-hf, batch_size: 4}
  - {name: qwen2-vl, type: transformers-lmm, model: Qwen/Qwen2-VL-7B-Instruct}
  - {name: for-yi, type: transformers-lmm, model: llava-hf/vip-llava-7b-hf}

  - {name: boxinst, type: mmdet-seg, config: boxinst_r50_fpn_ms-90k_coco}
  - {name: convnext, type: mmdet-seg, config: mask-rcnn_convnext-t-p4-w7_fpn_amp-ms-crop-3x_coco}
  - {name: mask-rcnn-seg, type: mmdet-seg, config: mask-rcnn_r50_fpn_ms-poly-3x_coco}
  - {name: scnet, type: mmdet-seg, config: scnet_r50_fpn_20e_coco}
  - {name: rtmdet-seg, type: mmdet-seg, config: rtmdet-ins_l_8xb32-300e_coco}

  - {name: dino, type: mmdet-det, config: dino-4scale_r50_8xb2-12e_coco}
  - {name: mask-rcnn-det, type: mmdet-det, config: mask-rcnn_r50_fpn_ms-poly-3x_coco}
  - {name: rtmdet-det, type: mmdet-det, config: rtmdet_l_8xb32-300e_coco}
  - {name: for-vitdet, type: mmdet-det, config: mask-rcnn_swin-s-p4-w7_fpn_amp-ms-crop-3x_coco}
  - {name: yolox, type: mmdet-det, config: yolox_l_8xb8-300e_coco}

  - {name: for-dime, type: open-clip, model: ViT-B-32/openai}
  - {name: for-internvl-ret, type: open-clip, model: ViT-L-14/datacomp_xl_s13b_b90k}
  - {name: lavis, type: transformers-ret, model: Salesforce/blip2-itm-vit-g}
  - {name: for-naaf, type: open-clip, model: ViT-B-16/laion2b_s34b_b88k}
  - {name: for-vse, type: open-clip, model: RN101/openai}
