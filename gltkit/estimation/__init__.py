"""Fitting the parameters of a model to one tessellation."""
