"""What iterates the decay rule: for a family, for groups, and for a large text."""
