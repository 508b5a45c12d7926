"""From a formula's text to its terms, and from those to their values on a table."""
