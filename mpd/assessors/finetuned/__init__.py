"""The trainable architectures of pyiqa, fine-tuned."""
