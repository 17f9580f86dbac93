"""Proofs by interval arithmetic. Each claim holds in real arithmetic for the study's numbers as they are stored."""
