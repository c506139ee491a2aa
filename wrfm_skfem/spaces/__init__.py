"""Features, tests and partitions of unity."""
