"""A model folder's backbone and head."""

from torch import Tensor, nn

from mpd.assessors.fast.backbone import View, open_backbone
from mpd.assessors.fast.features import features
from mpd.assessors.fast.fine import fine_features
from mpd.assessors.fast.head import OUTPUTS, Head
from mpd.assessors.fast.settings import Settings
from mpd.assessors.folder import ModelFolder
from mpd.assessors.loop import load_trained


class Network(nn.Module):
    """The backbone and head of a fast predictor."""

    def __init__(self, folder: ModelFolder) -> None:
        super().__init__()
        self.folder, details = folder, folder.record["details"]
        settings = Settings.of(folder.record["settings"])
        self.backbone = open_backbone(details["backbone"], details["revision"], settings, "cpu")
        measures, statistics = details["widths"]
        self.head = Head(measures, statistics, settings)
        self._features = fine_features if settings.fine else features
        load_trained(self.head, folder.read_weights())
        self.eval().requires_grad_(False)

    def forward(self, distorted: View, reference: View | None) -> dict[str, Tensor]:
        """The `score` in its target's scale, and the dimensions that the training data had."""
        values = self.head.outputs.restore(self.head(*self._features(distorted, reference)))
        found = {name: values[:, OUTPUTS.index(name)] for name in self.folder.record["details"]["outputs"]}
        return found | {"score": self.folder.from_unit(found["score"])}
