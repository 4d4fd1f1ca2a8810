"""An upper bound on any selection function, which tells the sampler where not to look."""

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.model.selection import Selection, SelectionFunction

_M_RANGE = (-20.0, 20.0)  # all that a catalogue can hold
_W_RANGE = (-8.0, 3.0)
_FINEST = 0.01  # a selection function has no window narrower than this
_STRIP = 0.1
_HEADROOM = 1.1  # for a peak between two nodes


class Ceiling:
    """The highest chance of selection up to an apparent mass, tabulated in strips of width."""

    def __init__(self, selection: Selection | None) -> None:
        # A limit rises steadily with m, so that it has no windows to miss.
        self._step = _FINEST if isinstance(selection, SelectionFunction) else 4 * _FINEST
        m = np.arange(_M_RANGE[0], _M_RANGE[1] + self._step, self._step)
        if selection is None:
            strips = [np.ones_like(m)]
        elif selection.depends_on_width:
            across = np.arange(-_FINEST, _STRIP + 1.5 * _FINEST, _FINEST)
            strips = [_highest(selection, m, w + across) for w in np.arange(*_W_RANGE, _STRIP)]
        else:
            strips = [_highest(selection, m, np.zeros(1))]
        # Level k holds the highest of 2^k strips in a row, so that two entries cover any run.
        levels = [np.minimum(_HEADROOM * np.maximum.accumulate(strips, axis=1), 1)]
        while 2 ** len(levels) <= len(strips):
            ahead = np.roll(levels[-1], -(2 ** (len(levels) - 1)), axis=0)
            levels.append(np.maximum(levels[-1], ahead))
        self._table = np.array(levels)

    def __call__(self, m_high: Floats, w_low: Floats, w_high: Floats) -> Floats:
        """Bound S for ``m <= m_high`` and ``w_low <= w <= w_high``.

        The widths have shape (a, b) and the masses (a, c). The result has shape (a, b, c).
        """
        _, strips, nodes = self._table.shape
        node = np.clip((m_high - _M_RANGE[0]) / self._step + 2, 0, nodes - 1).astype(int)
        if strips == 1:
            return np.repeat(self._table[0, 0, node][:, None], w_low.shape[1], axis=1)
        first, last = (
            np.clip((w - _W_RANGE[0]) / _STRIP, 0, strips - 1).astype(int) for w in (w_low, w_high)
        )
        level = np.log2(last - first + 1).astype(int)
        lower, upper = (
            self._table.take(((level * strips + start) * nodes)[..., None] + node[:, None])
            for start in (first, last + 1 - 2**level)
        )
        return np.asarray(np.maximum(lower, upper))


def _highest(selection: Selection, m: Floats, w: Floats) -> Floats:
    chance = selection(np.tile(m, len(w)), np.repeat(w, len(m)))
    return np.asarray(chance.reshape(len(w), len(m)).max(axis=0))
