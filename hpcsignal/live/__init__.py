"""Closed-loop control: a decision each second, from the vehicles seen. It knows no simulator."""
