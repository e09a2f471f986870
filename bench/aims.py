"""What all the aims share."""

# The factor by which a timing may miss its aim, since shared machines drift by as much within a run.
NOISE = 1.2
