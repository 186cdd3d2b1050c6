"""Generalized phases, and the searches of the phase-time network."""
