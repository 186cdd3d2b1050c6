"""Dynamic network loading (DNL): the paper's standard and customized loadings, and ours."""
