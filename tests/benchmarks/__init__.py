"""A real package, so that another library's top-level `benchmarks` cannot hide this one."""
