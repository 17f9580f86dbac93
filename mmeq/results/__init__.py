"""Findings, tables, pictures and the report."""
