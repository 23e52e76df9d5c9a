"""`mpd export`: a dataset as Parquet for Hugging Face, as a pyiqa meta-info file, or as CSV."""

from mpd.dataset.exporting.stage import export

__all__ = ["export"]
