"""Subjects and their panels, the questions that they are asked, and the scoring of their answers."""
