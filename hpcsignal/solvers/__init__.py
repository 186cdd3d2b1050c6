"""One method a file, behind one `solve()`. Nothing here reads or writes users' files."""
