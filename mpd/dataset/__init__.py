"""The dataset folder: its schemas, the store, import and export."""
