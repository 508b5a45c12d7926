"""The products of pairs of terms, which `interactions=True` adds to a design."""
