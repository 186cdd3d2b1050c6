"""Signals that a loading steps second by second, as they answer their detectors."""
