"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

DatasetArgument = Annotated[
    Path, Argument(metavar="DATASET", help="The dataset's folder.", show_default=False)
]
OutputOption = Annotated[
    Path, Option("--output", "-o", metavar="DATASET", help="The dataset's folder: new, empty or a dataset.")
]
JsonOption = Annotated[bool, Option("--json", help="Print the results as one JSON array.")]
WorkersOption = Annotated[int | None, Option(metavar="N", help="Worker processes. Default: one per core.")]
EngineOption = Annotated[str, Option(metavar="local|ray", help="Where the work runs.")]
AddressOption = Annotated[
    str | None, Option(metavar="HOST:PORT", help="The Ray cluster to join. Default: start one here.")
]
DeviceOption = Annotated[
    str | None, Option(metavar="D", help="cpu, cuda, cuda:1 or mps. Default: a GPU if there is one.")
]
