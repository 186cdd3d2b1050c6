"""The queue model as a street on which any controller can run."""
