"""The questions of each reference: drafted by a model, read from a table, or edited in review."""
