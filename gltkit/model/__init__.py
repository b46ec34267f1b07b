"""What a tessellation should look like: histograms, targets, potentials and models."""
