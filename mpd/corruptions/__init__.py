"""Thirty corruptions in seven families, five levels each, and the stage that applies them."""
