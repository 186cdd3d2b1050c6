"""The network loadings, and what is measured from them."""
