"""The sum of a surrogate's weights over all the models, by capture and recapture.

If some known models have the weight A, and fresh visits spend the share s of their time among them, the whole weight
is A / s (George and McCulloch 1997). Where the models are so many that the chains do not return, the weights are first
tilted toward the best known model, in small steps. What each step does to the whole weight is an average over the
visits before it.
"""

import math

import numpy as np
from scipy.special import logsumexp, softmax

from regsubsets._typing import BoolArray, FloatArray
from regsubsets.engine.chains.gibbs import Chains

_STEPS = 120
#: A smaller share of the time among the known models cannot be estimated well enough.
_LEAST_SHARE = 0.05


def keys_of(included: BoolArray) -> list[bytes]:
    """Give each model as bytes, by which it can be looked up."""
    return [row.tobytes() for row in np.packbits(included, axis=1)]


def log_total_weight(chains: Chains, known: BoolArray, log_weights: FloatArray) -> float:
    """Estimate the logarithm of the sum, from some distinct models and their log weights. This uses the chains up."""
    known_keys = set(keys_of(known))
    centre = known[np.argmax(log_weights)]
    log_ratio = 0.0  # of the whole weight under the tilt, to that without it
    while True:
        visits = chains.run(_STEPS)
        included = visits.included.reshape(-1, len(centre))
        times = visits.times.ravel() / visits.times.sum()
        share = times @ [key in known_keys for key in keys_of(included)]
        if share >= _LEAST_SHARE:
            return float(logsumexp(log_weights)) - math.log(share) - log_ratio

        # This tilt changes the log weights of the visits by a standard deviation of about 1.
        directions = np.where(centre, 1.0, -1.0)
        tilt = directions / max(float(np.std(included @ directions)), 1.0)
        log_ratio += float(logsumexp(included @ tilt, b=times))
        log_weights = log_weights + known @ tilt
        chains.tilt(tilt)
        # The chains go on from visits that are drawn by their tilted weights, and so need not catch up with the tilt.
        tilted_times = softmax(included @ tilt + np.log(times))
        chains.move_to(chains.rng.choice(included, len(visits.times), p=tilted_times))
