"""Image quality as machines see it."""
