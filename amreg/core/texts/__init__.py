"""The decay rule on large sparse terms, without their principal components."""
