"""Laguerre cells: computing them all at once, and changing them one generator at a time."""
