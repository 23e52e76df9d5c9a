"""`mpd import`: pairs that were made elsewhere, with their human scores."""

from mpd.dataset.importing.stage import import_pairs

__all__ = ["import_pairs"]
