"""What the notebooks need beside the public names: their tables and figures, and copying."""
