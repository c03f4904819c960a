"""Whole jobs from options to releases, shared by the transforms and their eager twins."""
