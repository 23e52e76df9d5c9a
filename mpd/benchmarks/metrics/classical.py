"""The classical full-reference metrics, computed by piq with its default settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version

from mpd.benchmarks.metrics.protocol import NotApplicable
from mpd.benchmarks.metrics.tensors import to_tensor
from mpd.io.images import Image


@dataclass
class PiqMetric:
    function: str
    description: str
    min_side: int
    higher_is_better: bool = True
    needs_reference: bool = True
    device: str = "cpu"

    @property
    def settings(self) -> dict[str, str]:
        return {"function": self.function, "piq": version("piq")}

    def load(self, device: str) -> None:
        self.device = device

    def score(self, distorted: Sequence[Image], reference: Image | None) -> list[float]:
        import piq
        import torch

        assert reference is not None
        measure, target = getattr(piq, self.function), to_tensor(reference, self.device)
        try:
            with torch.inference_mode():
                return [float(measure(to_tensor(image, self.device), target)) for image in distorted]
        except torch.linalg.LinAlgError as error:
            raise NotApplicable("the image has too little structure") from error


FSIM = PiqMetric("fsim", "Feature similarity, with colour", min_side=8)
VIF = PiqMetric("vif_p", "Visual information fidelity, in the pixel domain", min_side=41)
VSI = PiqMetric("vsi", "Visual saliency-induced index", min_side=8)
GMSD = PiqMetric("gmsd", "Gradient magnitude similarity deviation", min_side=8, higher_is_better=False)
MS_GMSD = PiqMetric("multi_scale_gmsd", "Multi-scale GMSD", min_side=17, higher_is_better=False)
HAARPSI = PiqMetric("haarpsi", "Haar wavelet perceptual similarity", min_side=16)
MDSI = PiqMetric("mdsi", "Mean deviation similarity index", min_side=8, higher_is_better=False)
SRSIM = PiqMetric("srsim", "Spectral residual similarity", min_side=40)
DSS = PiqMetric("dss", "DCT subband similarity", min_side=32)
IW_SSIM = PiqMetric("information_weighted_ssim", "Information-weighted SSIM", min_side=161)
