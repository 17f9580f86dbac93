"""Networks too large to list their paths: compiled kernels generate them as they go."""
