"""The methods that run the paper's Algorithm Two, as printed and corrected."""
