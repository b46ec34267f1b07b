"""What the notebooks need beside the public names: their tables, their figures, and copying them."""
