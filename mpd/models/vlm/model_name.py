"""One string that names a vision-language model, whatever its back end."""

import json
import os
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mpd.errors import MPDError
from mpd.models.hub import resolve_revision
from mpd.models.pretrained import Checkpoint
from mpd.models.vlm.address import check_base_url
from mpd.models.vlm.base import VisionLanguageModel
from mpd.models.vlm.fields import check_fields

if TYPE_CHECKING:
    from mpd.models.vlm.local import LocalModel

KEY_VARIABLE = "MPD_API_KEY"
FIELDS_VARIABLE = "MPD_API_REQUEST"
_WRAPPED = "lmms-eval:"
ONE_TILE = "@one-tile"


@dataclass(frozen=True)
class ModelName:
    """The parts of the string that names a vision-language model.

    With neither `base_url` nor `wrapper`, `model` is a transformers checkpoint. With `one_tile`, its
    processor does not cut an image into several.
    """

    model: str
    base_url: str | None = None
    wrapper: str | None = None
    one_tile: bool = False

    @classmethod
    def parse(cls, text: str) -> "ModelName":
        """A hub name or a folder, `NAME@one-tile`, `NAME@http://host:port/v1` or `lmms-eval:WRAPPER:NAME`."""
        if text.endswith(ONE_TILE):
            if not (name := cls.parse(text.removesuffix(ONE_TILE))).is_checkpoint:
                raise MPDError(f"{ONE_TILE} follows a name on the hub or a folder, whose weights run here.")
            return cls(name.model, one_tile=True)
        if text.startswith(_WRAPPED):
            wrapper, _, model = text.removeprefix(_WRAPPED).partition(":")
            if not wrapper or not model or "://" in model:
                raise MPDError("Name a model of lmms-eval as lmms-eval:WRAPPER:NAME, with no address.")
            return cls(model, wrapper=wrapper)
        if served := re.fullmatch(r"((?:(?!://).)+)@(\w+://.*)", text, re.DOTALL):
            return cls(served[1], base_url=check_base_url(served[2]))
        if "://" in text or not text.strip():
            raise MPDError(
                "Name the model: a folder, a name on the hub, or NAME@http://host:port/v1 for an endpoint."
            )
        return cls(text)

    @property
    def is_checkpoint(self) -> bool:
        return self.base_url is None and self.wrapper is None

    def identity(self) -> dict[str, Any]:
        """What decides its replies. A checkpoint is its revision, wherever it lies; the hub may be asked."""
        if self.is_checkpoint:
            return {"revision": resolve_revision(self.model)} | ({"one_tile": True} if self.one_tile else {})
        given = {"request": fields} if self.base_url and (fields := _fields()) else {}
        return {"model": self.model, "base_url": self.base_url, "wrapper": self.wrapper} | given

    def open(self, device: str | None = None) -> VisionLanguageModel:
        """Load the model, or connect to it."""
        if self.base_url:
            from mpd.models.vlm.endpoint import EndpointModel

            variable = KEY_VARIABLE if os.environ.get(KEY_VARIABLE, "").strip() else None
            return EndpointModel(self.model, base_url=self.base_url, api_key_env=variable, fields=_fields())
        if self.wrapper:
            from mpd.models.vlm.wrappers import WrappedModel

            return WrappedModel(self.wrapper, self.model, device=device)
        from mpd.models.half_weights import pack_linear_layers

        model = self.load_checkpoint(device)
        pack_linear_layers(model.network)
        return model

    def load_checkpoint(self, device: str | None, *, training: bool = False) -> "LocalModel":
        """With every weight frozen. The vision tower must stay so, since it sees each image only once."""
        from mpd.models.vlm.local import LocalModel
        from mpd.models.vlm.tower import one_tile_options, remember_tiles

        checkpoint = Checkpoint(model=self.model, precision="float32" if training else "auto", device=device)
        model = LocalModel(checkpoint, image_options=one_tile_options(checkpoint) if self.one_tile else None)
        remember_tiles(model.network, gigabytes=6 if training else 1)
        return model


def _fields() -> dict[str, Any]:
    try:
        fields = json.loads(os.environ.get(FIELDS_VARIABLE, "").strip() or "{}")
    except ValueError:
        fields = None
    return check_fields(fields, FIELDS_VARIABLE)
