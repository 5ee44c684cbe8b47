"""Cox's proportional-hazards model, by its partial likelihood.

Read ``response.py`` (with ``events.py``), ``risk_sets.py`` and ``likelihood.py`` first. ``evaluation.py`` (with
``shares.py``) works out the same likelihood where the risks differ hugely. ``newton.py`` fits one model,
``bounds.py`` bounds many at once for the search, and ``loss.py`` joins them to the procedures.
"""
