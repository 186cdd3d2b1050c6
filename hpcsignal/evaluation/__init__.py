"""What a plan achieves, and how that compares with another's."""
