"""Newton's steps toward an infinite coefficient. In the exponential tail of a deviance, each is only 1 long."""

#: A step that shows such a tail is tried again at this many times its length.
STRIDE_IN_A_TAIL = 4


def shows_a_tail(fall: float, expected_fall: float) -> bool:
    """In a tail, a step gains 1.26 times what it promises."""
    return fall > 1.2 * expected_fall
