"""From samples and runs back to models: estimation and diagnostics."""
