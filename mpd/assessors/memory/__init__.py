"""ME-IQA: a reasoning scorer, re-ranked at test time by comparing each image with remembered ones."""
