"""One picture a file. Each takes a `Selection` and an Axes or None, and returns the Axes."""
