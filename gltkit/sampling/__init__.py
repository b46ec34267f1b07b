"""Markov chains of tessellations: simulation, reconstruction and their results."""
