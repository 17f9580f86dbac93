"""Adaptive refinement of a finished map, wherever the count or a verdict changes between neighbours.

Cells whose corners disagree are halved level by level (cells), the edges along which they disagree are bisected
(crossings), and the crossings are joined up (segments) and stored beside the grid (group).

Which tasks are made depends only on the answers to earlier ones, and each answer is kept (rounds). A run that resumes
or deepens a refinement starts from the beginning, and finds most of its answers there already.
"""
