"""Benchmarks and simulation studies. Run each from the top folder, as in ``python -m benchmarks.exact``."""
