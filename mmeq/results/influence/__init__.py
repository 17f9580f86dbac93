"""Which parameters decide a result: Sobol's indices, from the points that a sweep has."""
