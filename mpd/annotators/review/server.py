"""The web application. Its routes serve its own page and nothing else."""

import re
import threading
from collections.abc import Awaitable, Callable
from importlib.resources import files
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from mpd.annotators.questions.stored import Row
from mpd.annotators.review.actions import Action, StaleError, apply
from mpd.annotators.review.deck import Deck, Move
from mpd.dataset.images import StoredImage
from mpd.dataset.store import Store
from mpd.errors import MPDError, explain

_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")  # any port, as a tunnel may change it
_ASSETS = {"": "text/html", "page.css": "text/css", "page.js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def make_app(root: Path) -> FastAPI:
    """The dataset is locked only while a step is saved, so other commands can run beside the page."""
    app = FastAPI(openapi_url=None)
    app.middleware("http")(_guard)
    for kind in (MPDError, OSError, RequestValidationError):
        app.add_exception_handler(kind, _explained)
    saving = threading.Lock()

    @app.get("/card")
    def show(reviewer: str, start: str | None = None, move: Move = "stay") -> Row:
        deck = Deck(Store(root))
        return deck.view(deck.go(reviewer, start, move), reviewer)

    @app.post("/card", status_code=204)
    def act(action: Action) -> None:
        with saving, Store.writing(root) as store:
            apply(store, action)

    @app.get("/images/{reference_id}")
    def image(reference_id: str) -> Response:
        store = Store(root)
        pairs = store.pairs(with_excluded=True)
        found = pairs[(pairs["reference_id"] == reference_id) & pairs["reference_path"].notna()]
        if found.empty:
            return _refusal(404, "The dataset has no such reference.")
        stored = StoredImage.of(found.iloc[0], "reference")
        return Response(store.images.read_bytes(stored), media_type="image/png")

    @app.get("/{name:path}")
    def asset(name: str) -> Response:
        if name not in _ASSETS:
            return _refusal(404, "There is no such page.")
        data = files("mpd.annotators.review").joinpath(name or "page.html").read_bytes()
        return Response(data, media_type=_ASSETS[name])

    return app


async def _guard(request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
    """Keep other sites out: `Host` tells of a rebound domain name, and `Origin` of a request across sites."""
    host = request.headers.get("host", "").lower()
    own = f"http://{host}"
    if not _LOOPBACK.fullmatch(host):
        response = _refusal(403, "The review page answers only as localhost or 127.0.0.1.")
    elif request.headers.get("origin", own if request.method == "GET" else None) != own:
        response = _refusal(403, "The request does not come from the review page.")
    else:
        response = await proceed(request)
    response.headers.update(_HEADERS)
    return response


def _explained(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return _refusal(422, f"Not saved: {first['loc'][-1]}: {first['msg']}.")
    status = 409 if isinstance(error, StaleError) else 400 if isinstance(error, MPDError) else 500
    return _refusal(status, explain(error))


def _refusal(status: int, message: str) -> Response:
    return JSONResponse({"error": message}, status)
