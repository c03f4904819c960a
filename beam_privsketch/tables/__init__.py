"""Files to Arrow batches: formats, dialects and messages."""
