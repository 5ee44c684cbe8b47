"""The compiled kernels. Importing any of them imports numba, which this file does not."""

from regsubsets.losses.start_up import StartUp

START_UP = StartUp(400_000.0)  # in fits of a dozen columns
