"""Estimating the queues from loop detectors."""
