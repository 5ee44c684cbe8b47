"""The two compiled branch-and-bound searches for least squares. Importing this file does not import numba.

The Gram kernel is the fast one, and needs a well-conditioned problem. Read `gram.py` first.

- `tableau.py` holds its nodes, and `elimination.py` forces and drops their columns.
- `pruning.py` applies the lower bounds, which `bound.py`, `scaling.py` and `conflicts.py` derive.
- `branching.py` chooses the column to branch on.
- `gram_leaves.py` lists the models at the foot of the tree, and `wanted.py` lowers the limits as it finds them.

The orthogonal kernel is slower, and takes any problem. Read `orthogonal.py`, `triangles.py` and `orthogonal_leaves.py`.

Both keep their decisions in the `Log` of `log.py`, and do their arithmetic in the vectors of `simd.py`.
"""

from regsubsets.engine.compiling.loading import Kernel

KERNELS = Kernel(f"{__name__}.gram:advance", f"{__name__}.orthogonal:advance")
