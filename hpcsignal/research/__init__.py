"""What researchers' own programs call: many plans at once, and environments to learn in."""
