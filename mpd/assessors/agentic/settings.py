"""The options of `mpd train agentic`."""

from dataclasses import dataclass

from mpd.assessors import settings
from mpd.assessors.settings import MODEL_HELP, option

TOOLS = "psnr,ssim,gmsd,haarpsi,resnet18_distance,resnet18_confidence,blur_effect"
_IN_PYIQA = (
    "topiq_fr ahiq fsim lpips dists wadiqam_fr pieapp ms_ssim gmsd ssim ckdn vif psnr vsi "
    "qalign clipiqa unique hyperiqa tres musiq wadiqam_nr dbcnn arniqa nima brisque niqe maniqa liqe"
)
TOOL_SETS = {
    "default": TOOLS,
    "predictors": "mpd-fr2,dinov2_distance,ssim,mpd-nr2,resnet18_confidence,blur_effect",
    "paper": ",".join(f"pyiqa:{name}" for name in _IN_PYIQA.split()),
}


@dataclass(frozen=True, kw_only=True)
class Settings(settings.Settings):
    """AgenticIQA: calibrate its tools, and fine-tune a vision-language model to plan, look and sum up."""

    model: str = option(help=MODEL_HELP, metavar="M")
    tools: str = option(
        TOOLS,
        help="The metrics that the agent may run, or the sets default, predictors and paper (pyiqa's).",
        metavar="A,B",
    )
    reference: bool = option(True, help="Whether its metric compares with a reference.")
    epochs: int = option(2, help="Passes over the instructions. 0 only calibrates the tools.", low=0)
    batch_size: int = option(8, help="Instructions in one step.", low=1)
    learning_rate: float = option(1e-5, help="At its peak.", low=0)
