"""explore.html: what it holds, and the scripts that draw it."""
