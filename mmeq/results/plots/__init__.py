"""One picture a file. Each takes a `View` and an Axes or None, and returns the Axes."""
