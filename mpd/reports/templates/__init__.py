"""The pages, style sheet and script of the report."""
