"""Reading measurements, and writing tessellations for other programs."""
