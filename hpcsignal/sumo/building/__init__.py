"""Making a SUMO network and its demand from a scenario that has lanes."""
