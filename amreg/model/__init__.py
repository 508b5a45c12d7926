"""A design joined to its solution, and the tables and predictions that follow from the two."""
