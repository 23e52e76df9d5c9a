"""AgenticIQA: a planner, an executor and a summariser, played by one vision-language model."""
