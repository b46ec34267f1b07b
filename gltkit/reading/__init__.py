"""Reading what a laboratory or another program has written."""
