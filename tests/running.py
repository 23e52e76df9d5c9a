"""Running the command line, in this process or in its own."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
from typer.testing import CliRunner

from mpd.cli import app

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "mpd"]


def environment(**extra):
    """Lets another process import the project and the test subjects."""
    return os.environ | {"PYTHONPATH": str(ROOT)} | extra


def mpd_here(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def mpd_apart(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment(), timeout=300, **options)


def assert_same_dataset(first, second):
    """The same files, and the same rows in every table."""
    names, others = (
        sorted(path.relative_to(root).as_posix() for path in root.rglob("*") if path.is_file())
        for root in (first, second)
    )
    assert names == others
    for name in names:
        if name.endswith(".parquet"):
            pd.testing.assert_frame_equal(
                pd.read_parquet(first / name), pd.read_parquet(second / name), check_exact=True, obj=name
            )
        elif name.endswith((".png", ".csv")):
            assert (first / name).read_bytes() == (second / name).read_bytes(), name
