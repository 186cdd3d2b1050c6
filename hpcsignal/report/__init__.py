"""report.html, and one plot a file."""
