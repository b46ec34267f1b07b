"""Phases and orientations: marks on the fixed graph of neighbouring cells."""
