"""Parsing a formula, and evaluating its factors.

The words are patsy's. A formula is a sum of *terms*, and a term is a product of *factors*. A factor is one Python
expression, such as ``x``, ``log(x)`` or ``C(g)``, whose values are either numbers or levels. The columns that an
expression reads are its *variables*.

A formula passes through three stages:

1. ``parsing`` turns the text into terms, and ``name_resolution`` turns the text of each factor into an `Expression`.
2. ``variables`` computes each expression on all the rows, through ``evaluation``, and says where it is missing.
3. Once the rows of the search are chosen, ``factors`` learns from them the levels and whatever else new rows need.

``missing_values`` has R's rule for what is missing. Whatever we can only guess about the user's code is
guessed in ``guessing``.
"""
