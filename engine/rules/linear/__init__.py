"""The written rules as rows of a matrix: their test, error localization, and values that keep them."""
