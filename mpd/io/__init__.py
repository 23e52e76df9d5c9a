"""The one image reader, the one table reader, and atomic writes."""
