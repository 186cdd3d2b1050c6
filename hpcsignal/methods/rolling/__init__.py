"""The method `rolling`: closed-loop control in the queue model."""
