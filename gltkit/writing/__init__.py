"""Writing a tessellation for another program: one format a file."""
