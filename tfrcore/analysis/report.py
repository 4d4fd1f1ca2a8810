"""Numbers and tables as the results' summaries print them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from tfrcore.arrays import Floats


def percentiles(samples: Floats) -> dict[str, float]:
    """Return the median, and the 16th and 84th percentiles as ``lower`` and ``upper``."""
    values = np.percentile(samples, [50, 16, 84]).tolist()
    return dict(zip(("median", "lower", "upper"), values, strict=True))


def with_interval(samples: Floats) -> str:
    """Write a posterior as ``10.502 -0.014 +0.015``."""
    median, lower, upper = percentiles(samples).values()
    if lower == upper:
        return f"{median:g} (fixed)"
    digits = _digits((upper - lower) / 2)
    return f"{median:.{digits}f} -{median - lower:.{digits}f} +{upper - median:.{digits}f}"


def with_error(value: float, error: float, sign: str = "-") -> str:
    """Write a value as ``10.502 +/- 0.014``. `sign` is that of a format specification."""
    if not error:
        return f"{value:{sign}g} (fixed)"
    return f"{value:{sign}.{_digits(error)}f} +/- {error:.{_digits(error)}f}"


def table(rows: Iterable[Sequence[str]]) -> str:
    """Align rows of text: the first column to the left, and the others to the right."""
    cells = list(rows)
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = (
        "   ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells
    )
    return "\n".join(line.rstrip() for line in lines)


def _digits(error: float) -> int:
    return max(1 - math.floor(math.log10(error)), 0)
