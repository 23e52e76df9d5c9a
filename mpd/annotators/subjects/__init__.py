"""The subject seam, and the built-in types of subject."""
