"""Plotly figures of tessellations, runs and studies."""
