"""The stages in order: `build`, `demo` and `compare`."""
