"""A design joined to its estimate, and the tables and predictions that follow from the two."""
