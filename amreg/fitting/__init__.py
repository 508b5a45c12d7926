"""One pipeline from a source of rows to a model, and the sources: memory and Dask."""
