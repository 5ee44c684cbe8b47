"""Random intercepts under any family, nested or crossed, by Laplace's approximation.

``elimination.py`` has the algebra of the groups' effects, ``families.py`` that of a row, and ``laplace.py`` joins them
into a likelihood with its gradient. Where that approximation fails, ``quadrature.py`` has the likelihood itself.
``loss.py`` is the base of the four losses in ``kinds.py``.
"""
