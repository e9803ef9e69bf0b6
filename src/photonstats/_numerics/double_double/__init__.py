"""Numbers that are the sum of two doubles, and their sparse matrices and power series."""
