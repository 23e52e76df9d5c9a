name: compact
description: Small models for any CPU; composite subjects, which are not LMMs, do the language tasks.
text_encoder: sentence-transformers/all-MiniLM-L6-v2
subjects:
  # With DETR in bfloat16 too, the MOS falls below an SRCC of 0.98 with that of float32.
  - {name: detr, type: transformers-det, model: facebook/detr-resnet-50, size: 320, precision: float32, batch_size: 2, memory_gb: 0.5}
  - {name: dinov2, type: foreground, model: facebook/dinov2-small, batch_size: 4, memory_gb: 0.2}
  - {name: resnet18, type: classifier, model: timm/resnet18.a1_in1k, memory_gb: 0.1}
  - {name: resnet50, type: classifier, model: timm/resnet50.a1_in1k, batch_size: 4, memory_gb: 0.2}
  - {name: vit, type: classifier, model: google/vit-base-patch16-224, batch_size: 4, memory_gb: 0.4}
  - {name: t5-vit, type: composite, model: google/flan-t5-small, needs: [detr, dinov2, vit], memory_gb: 0.5}
  - {name: t5-resnet50, type: composite, model: google/flan-t5-small, needs: [detr, dinov2, resnet50], memory_gb: 0.5}
