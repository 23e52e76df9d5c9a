site_name: MPD
site_description: Image quality as machines see it
strict: true
use_directory_urls: false  # so that the site opens from disk
theme: {name: readthedocs, highlightjs: false}
hooks: [scripts/site_hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start: [index.md, install.md, tutorial.md, commands.md, method.md, glossary.md]
  - Judge codecs, metrics and models: [compare.md, leaderboard.md, metrics.md, results.md, robustness.md, report.md]
  - Build a dataset: [input.md, corruptions.md, questions.md, import-export.md, dataset.md]
  - Choose the machines: [panels.md, small.md, lmms.md, subjects.md, paper-panel.md]
  - Train a metric: [training.md, fast-predictor.md, model-card.md, gamma.md]
  - Assessors that reason: [reasoning.md, hawkeye.md, memory.md, agentic.md]
  - Reference: [performance.md, api.md, architecture.md, contributing.md]
