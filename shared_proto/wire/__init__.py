"""What crosses the air: datagrams, messages, records and their shards."""
