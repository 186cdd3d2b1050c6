"""What a signal may show: its rules, their one checker, and repeating timings."""
