"""Everything computed from a release. Nothing here sees private data."""
