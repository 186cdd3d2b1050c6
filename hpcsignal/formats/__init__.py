"""Reading and writing CSV, TOML and HDF5."""
