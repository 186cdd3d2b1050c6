"""The Lagrangian decompositions: the paper's Algorithm Two, and ours by signals."""
