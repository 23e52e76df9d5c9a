"""Sections into one HTML page. All text is escaped, and the page may load nothing from outside itself."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from mpd.reports.charts import shade
from mpd.reports.evidence import TITLES
from mpd.version import __version__

_TEMPLATES = "mpd.reports.templates"


def render(**context: Any) -> str:
    style, script = ((files(_TEMPLATES) / name).read_text("utf-8") for name in ("report.css", "report.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = _environment().get_template("report.html")
    return page.render(style=Markup(style), script=Markup(script), script_hash=digest, **context)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(_TEMPLATES, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": _figure, "commas": "{:,}".format, "clip": clip, "prose": _prose}
    environment.tests["known"] = pd.notna
    environment.globals |= {"shade": shade, "titles": TITLES, "version": __version__}
    return environment


def _figure(value: float | None, digits: int = 3, sign: str = "") -> str:
    return "–" if pd.isna(value) else f"{value:{sign}z.{digits}f}".replace("-", "−")


def clip(text: object, length: int = 400) -> str:
    """Text from a user or a model has no bound of its own."""
    whole = str(text)
    return whole if len(whole) <= length else whole[: length - 1] + "…"


def _prose(text: str) -> Markup:
    """A message of ours, with its `commands` set as code."""
    parts = text.split("`")
    return Markup().join(Markup("<code>%s</code>") % p if i % 2 else escape(p) for i, p in enumerate(parts))
