"""Public schedules, tree aggregation and the spectral histogram, as plain classes."""
