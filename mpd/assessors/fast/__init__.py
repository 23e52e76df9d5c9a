"""The fast predictor: a light head on a frozen backbone."""
