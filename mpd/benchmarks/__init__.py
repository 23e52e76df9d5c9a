"""Metrics, correlation statistics and the leaderboard."""
