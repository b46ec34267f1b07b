"""What a reconstruction aims at: histograms, moments and samples, as one Target."""
