"""Ranks, threads, slices and stop signals. The only importer of mpi4py."""
