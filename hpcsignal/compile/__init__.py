"""Lowering a street, its demand and its signals to the arrays that kernels read."""
