"""Gamma: frozen image and text towers with mixtures of assessment experts, prompted by scene."""
