"""The wire formats: Avro schemas, their codecs, and the topics that carry them."""
