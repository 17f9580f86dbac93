"""Distinct equilibria, their stability, monotonicity, and proofs."""
