"""The vision-language model that a user names, which may lie in a model folder."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpd.assessors.folder import ModelFolder, is_model_folder
from mpd.errors import MPDError
from mpd.models.vlm.model_name import ONE_TILE, ModelName

if TYPE_CHECKING:
    from mpd.models.vlm.local import LocalModel

CHECKPOINT = "vlm"
"""The subfolder in which a model folder keeps a whole transformers checkpoint."""


@dataclass(frozen=True)
class NamedModel:
    """A vision-language model as the user named it.

    `text` names the same model from any working folder. `trained_on` has the references it has seen.
    """

    text: str
    name: ModelName
    trained_on: frozenset[str] = frozenset()

    @cached_property
    def identity(self) -> dict[str, Any]:
        return self.name.identity()

    def load_for_training(self, device: str) -> "LocalModel":
        """The checkpoint in float32, with every weight frozen."""
        if not self.name.is_checkpoint:
            raise MPDError(f"{self.text} cannot be trained. Give a name on the hub or a folder as --model.")
        return self.name.load_checkpoint(device, training=True)


def name_model(text: str) -> NamedModel:
    """Loads nothing. A model folder stands for its own checkpoint, or else for the model that it wraps."""
    name = ModelName.parse(text)
    if not name.is_checkpoint or not Path(name.model).is_dir():
        return NamedModel(text, name)
    path = Path(name.model).absolute()
    named = (
        model_of(ModelFolder.open(path))
        if is_model_folder(path)
        else NamedModel(str(path), ModelName(str(path)))
    )
    if not name.one_tile or named.name.one_tile:
        return named
    return replace(named, text=named.text + ONE_TILE, name=ModelName.parse(named.name.model + ONE_TILE))


def model_of(folder: ModelFolder) -> NamedModel:
    """A folder that wraps a model records it in its details, as `model` and `identity`."""
    seen, details = frozenset(folder.record["references"]), folder.record["details"]
    if (folder.path / CHECKPOINT).is_dir():
        return NamedModel(str(folder.path), ModelName(str(folder.path / CHECKPOINT)), seen)
    if "identity" not in details:
        raise MPDError(
            f"{folder.path} holds no vision-language model: it was trained by {folder.record['method']}."
        )
    wrapped = name_model(details["model"])
    if wrapped.identity != details["identity"]:
        raise MPDError(
            f"{details['model']} has changed since {folder.path} was made with it. "
            "Restore it, or train into a new folder."
        )
    return NamedModel(wrapped.text, wrapped.name, seen)


def save_checkpoint(model: "LocalModel", folder: ModelFolder) -> None:
    """Make `folder` usable wherever a model is named. Merge any adapter into the network first."""
    model.network.save_pretrained(folder.path / CHECKPOINT)
    model.processor.save_pretrained(folder.path / CHECKPOINT)
