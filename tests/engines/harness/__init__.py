"""Fetch, start and stop real engines on the loopback interface."""
