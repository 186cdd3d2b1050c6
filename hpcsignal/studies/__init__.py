"""Studies: every combination of some values as a run of its own, and the tables of them all."""
