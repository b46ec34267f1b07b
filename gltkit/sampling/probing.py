"""Given changes, tried and never accepted: what pseudolikelihood asks of a chain.

`control.scratch` holds a row for each: the rank of the generator that leaves, the position and
weight of the one that arrives, and then the answers.
"""

import math

from gltkit._jit import Record, callback
from gltkit.geometry.grid import NONE
from gltkit.sampling.proposals import BIRTH, BY_ENERGY, DEATH, Scheme
from gltkit.sampling.running_energy import Energy
from gltkit.triangulation.state import Triangulation

ANSWERS = 5  # Their first column


@callback
def read_probe(tri: Triangulation, energy: Energy, control: Record) -> None:
    proposal, probes = control.proposal, control.scratch
    row = control.tries * (ANSWERS + len(energy.terms) + 1)
    proposal.removed = NONE if probes[row] < 0.0 else tri.members[int(probes[row])]
    for axis in range(3):
        proposal.position[axis] = probes[row + 1 + axis]
    proposal.weight, proposal.allowance = probes[row + 4], -math.inf
    proposal.kind = DEATH if math.isnan(proposal.weight) else BIRTH


@callback
def write_answer(tri: Triangulation, energy: Energy, control: Record) -> None:
    """The change of each statistic, then a 0; all NaN if the change is forbidden."""
    n, zero = len(energy.terms), 0.0 if control.proposal.outcome == BY_ENERGY else math.nan
    first = control.tries * (ANSWERS + n + 1) + ANSWERS
    for t in range(n):
        control.scratch[first + t] = zero + energy.terms[t].proposed - energy.terms[t].statistic
    control.scratch[first + n] = zero
    control.tries += 1


SCHEME = Scheme(read_probe, write_answer)
