"""Differentially private sketches for Apache Beam."""
