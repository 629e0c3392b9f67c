"""The driver and the algorithms that it advances."""
