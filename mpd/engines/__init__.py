"""Engines map a function over units of work: in local processes, or on a Ray cluster."""
