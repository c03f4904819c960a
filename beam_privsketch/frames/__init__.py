"""Column specs, the public frame, bounding and rounding, and reading a frame off noisy figures."""
