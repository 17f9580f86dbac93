"""Keeping a folder of dated stores up to date with a study whose inputs change."""
