name: standard
description: Three small LMMs, YOLO and CLIP, for one GPU.
text_encoder: open-clip:ViT-B-32/openai
drafter: qwen3-vl-2b
subjects:
  - {name: qwen3-vl-2b, type: transformers-lmm, model: Qwen/Qwen3-VL-2B-Instruct}
  - {name: internvl3-2b, type: transformers-lmm, model: OpenGVLab/InternVL3-2B-hf}
  - {name: llava-onevision-0.5b, type: transformers-lmm, model: llava-hf/llava-onevision-qwen2-0.5b-ov-hf, batch_size: 4}
  - {name: yolo11m-seg, type: ultralytics-seg, model: yolo11m-seg.pt, memory_gb: 0.6}
  - {name: yolov8m-seg, type: ultralytics-seg, model: yolov8m-seg.pt, memory_gb: 0.6}
  - {name: yolo11m, type: ultralytics-det, model: yolo11m.pt, memory_gb: 0.4}
  - {name: yolov8m, type: ultralytics-det, model: yolov8m.pt, memory_gb: 0.4}
  - {name: clip-b32, type: open-clip, model: ViT-B-32/openai, memory_gb: 1}
  - {name: laion-b16, type: open-clip, model: ViT-B-16/laion2b_s34b_b88k, memory_gb: 1}
