"""Loading pretrained models: devices, the model hub, and the vision-language interface."""
