"""Quality predictors that train on a dataset and enter the leaderboard."""
