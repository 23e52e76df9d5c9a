"""A trained Q-Hawkeye model is a checkpoint that reasons and then scores."""

from mpd.assessors.reasoning.metric import TrainedReasonMetric

load = TrainedReasonMetric
