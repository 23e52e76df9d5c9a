"""The assessors' entries in the catalogue of metrics. `import mpd` makes them, so workers have them too."""

from mpd.benchmarks.metrics.additions import AROUND_A_MODEL, NAMED, OPENERS

NAMED["mpd-fr"] = "mpd.assessors.fast.metric:ShippedFR"
NAMED["mpd-nr"] = "mpd.assessors.fast.metric:ShippedNR"
NAMED["mpd-fr2"] = "mpd.assessors.fast.metric:ShippedFR2"
NAMED["mpd-nr2"] = "mpd.assessors.fast.metric:ShippedNR2"
AROUND_A_MODEL.update(
    reason=("mpd.assessors.reasoning.metric:ReasonMetric", "A vision-language model reasons, then scores"),
    agentic=("mpd.assessors.agentic.metric:AgenticMetric", "AgenticIQA: a model plans, looks, runs tools"),
    memory=("mpd.assessors.memory.metric:by_name", "ME-IQA with the anchors of `mpd train memory`"),
)
OPENERS.update(folder="mpd.assessors.folder:load_model", scene="mpd.assessors.gamma.metric:in_scene")
