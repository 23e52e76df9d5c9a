"""The training methods. Each is a package of three modules, which are imported when needed:

- `settings.Settings`: its options.
- `train.train(run)`: writes its files into `run.folder`, and returns JSON values to keep with them.
- `metric.load(folder)`: the `Metric` of a finished `ModelFolder`. It loads no weights yet.
"""

from typing import Any

from mpd.errors import check_choice
from mpd.registry import load_object

PYIQA = "pyiqa:NAME"

METHODS = {
    "fast": "fast",
    PYIQA: "finetuned",
    "gamma": "gamma",
    "reason": "reasoning",
    "agentic": "agentic",
    "memory": "memory",
    "hawkeye": "hawkeye",
}


def method_part(method: str, part: str) -> Any:
    """`part`, such as `train:train`, of a method as the user names it."""
    name = PYIQA if method.startswith("pyiqa:") else method
    return load_object(f"mpd.assessors.{METHODS[check_choice('method', name, METHODS)]}.{part}")
