"""How a true value comes to be reported wrongly, as error localization weighs it."""

import numpy as np

from ..numerics.arrays import Floats, Mask

POWERS_OF_TEN = 10.0 ** np.array([-6, -3, -2, -1, 1, 2, 3, 6])
"""Those by which values slip: what is reported over what is true."""
# The shares of all errors. The rest are of any size.
ZERO_FOR_BLANK = 0.1
_POWER_OF_TEN, _SIGN, _DIGITS, _FROM_NOTHING, _ANY_SIZE = 0.2, 0.05, 0.1, 0.05, 0.5
_OTHER_SIGN = 0.1  # of the errors of any size
_FINEST = 1e-9  # relative; a figure that is not rounded is taken to have so many digits


def mistake_density(reported: Floats, true: Floats, play: Floats, step: Floats) -> Floats:
    """Of the log of what was reported, given the true value to within `play`; for a zero, its chance."""
    grain = np.maximum(step, _FINEST * np.maximum(np.abs(true), np.abs(reported))) + 1e-300
    play = np.maximum(play, grain) / 2
    size = np.maximum(np.abs(reported), grain)
    logs = np.log(size) - np.log(np.maximum(np.abs(true), grain))
    any_size = (
        _ANY_SIZE / (np.pi * (1 + logs**2)) * np.where(np.sign(reported) == -np.sign(true), _OTHER_SIGN, 1)
    )
    density = np.where(np.abs(true) <= play, _FROM_NOTHING / 10, any_size)

    def exactly(factor: float, share: float) -> Floats:
        reach = play * abs(factor) + grain / 2
        return (np.abs(reported - factor * true) <= reach) * (true != 0) * share * size / (2 * reach)

    density += exactly(-1, _SIGN) + sum(
        exactly(power, _POWER_OF_TEN / len(POWERS_OF_TEN)) for power in POWERS_OF_TEN
    )
    mistyped = _one_slip_apart(np.abs(reported) / grain, np.abs(true) / grain) & (
        np.sign(reported) == np.sign(true)
    )
    ways = 10 * (np.log10(size / grain) + 1)  # about ten for each digit
    return np.where(
        reported == 0, ZERO_FOR_BLANK, density + mistyped * (step > 0) * _DIGITS / ways * size / grain
    )


def _one_slip_apart(one: Floats, other: Floats) -> Mask:
    """Two neighbouring digits are swapped, or a digit is dropped or added."""
    found, cells = np.zeros(one.shape, bool), np.nonzero((other >= 10) & (np.maximum(one, other) < 1e15))
    small, large = (
        end(one[cells], other[cells]).round().astype(np.int64)[:, None] for end in (np.minimum, np.maximum)
    )
    place = 10 ** np.arange(15)
    swapped = large + 9 * place * (large // place % 10 - large // (10 * place) % 10)
    dropped = large // (10 * place) * place + large % place
    found[cells] = ((swapped == small) | (dropped == small)).any(axis=1) & (small != large)[:, 0]
    return found
