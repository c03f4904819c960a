"""Releases, their Avro format, the publish-once store and the ledger."""
