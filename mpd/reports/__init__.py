"""The HTML report, and the checks and rankings that it shows."""
