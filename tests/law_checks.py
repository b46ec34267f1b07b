"""Estimates from a chain's draws, and how far two of them lie apart."""

import numpy as np

LIMIT = 4.0  # standard errors


def estimate(draws, batches=30):
    """The mean along the first axis, and its standard error."""
    means = np.array([batch.mean(axis=0) for batch in np.array_split(np.asarray(draws), batches)])
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(batches)


def errors_apart(label, measured, expected):
    """The largest distance between two (mean, standard error), in standard errors."""
    distance = np.abs(measured[0] - expected[0]) / np.hypot(measured[1], expected[1])
    for row in np.broadcast(*measured, *expected, distance):
        print("{}: {:.5g} +- {:.2g} against {:.5g} +- {:.2g} ({:.1f})".format(label, *row))
    return np.max(distance)
