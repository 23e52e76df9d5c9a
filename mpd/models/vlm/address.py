"""An endpoint's address and key. No message here quotes either, since a mistyped one may hold a secret."""

import os
import re
from urllib.parse import urlsplit

from mpd.errors import MPDError, UnavailableError


def check_base_url(base_url: str) -> str:
    """`base_url` in the form to which `/chat/completions` is added."""
    try:
        parts = urlsplit(base_url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or re.search(r"\s", base_url):
        raise MPDError("base_url must be an http or https address, such as http://localhost:8000/v1.")
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise MPDError(
            "base_url is recorded in the dataset, so it may hold no password or query. "
            "Put the key in an environment variable."
        )
    return base_url.rstrip("/").removesuffix("/chat/completions")


def check_variable(name: str | None) -> None:
    if name is not None and not re.fullmatch(r"[A-Z_][A-Z0-9_]*", name):
        raise MPDError(
            "api_key_env must be the name of an environment variable in capitals, such as OPENAI_API_KEY, "
            "and not the key itself."
        )


def read_key(variable: str | None) -> str | None:
    """The key in that environment variable."""
    check_variable(variable)
    if variable is None:
        return None
    if not (key := os.environ.get(variable, "").strip()):
        raise UnavailableError(f"The environment variable {variable} is not set. Set it to the API key.")
    if not re.fullmatch(r"[!-~]+", key):
        raise UnavailableError(f"{variable} holds a space or a character that no API key has. Set it again.")
    return key


def without_key(text: str, key: str | None) -> str:
    """A server's message, fit to be stored: one short line that does not repeat the key."""
    return " ".join((text.replace(key, "[key]") if key else text).split())[:300]
