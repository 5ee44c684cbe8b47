"""The compiled branch-and-bound kernels. Importing any of these modules imports numba."""
