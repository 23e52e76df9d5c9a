"""Panels: YAML lists of subjects. The files beside this one are the panels that ship."""
