"""A method of the user's own, inside the loop that every method runs in."""
