"""Q-Hawkeye: reinforcement learning that turns a vision-language model into a quality scorer."""
