"""Reads tables and study files as people save them."""
