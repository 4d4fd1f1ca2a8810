import numpy as np
import pytest

import tfrcore as tfr

GOOD = {"m": [6.0, 6.2, 6.4], "w": [-0.1, 0.0, 0.1], "d": [4.0, 4.1, 4.2]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"m": [6.0, np.nan, 6.4]}, "Column m is NaN.* row 1 "),
        ({"d": [np.inf, 4.0, np.inf]}, "Column d .* rows 0, 2 "),
        ({"w": np.ma.array(GOOD["w"], mask=[0, 0, 1])}, "Column w .*masked in row 2 "),
        ({"w": [0.0, 0.1]}, "Column w has 2 rows but column m has 3"),
        ({"m": [], "w": [], "d": []}, "empty"),
        ({"w": [250.0, 0.0, 310.0]}, r"Column w .* rows 0, 2 .*log10\(W\) - 2.5"),
        ({"w": [2.3, 2.4, 2.5]}, "Column w .* subtract 2.5"),
        ({"d": [100.0, 120.0, 90.0]}, "Column d .* 2 log10"),
        ({"m": [10.0, 10.3, 10.6]}, "subtract d from an absolute mass"),
        ({"m_err": [0.1, -0.1, 0.1]}, "Column m_err .* row 1 "),
        ({"m": ["a", "b", "c"]}, "Column m must hold numbers"),
        ({"m": [GOOD["m"]]}, r"Column m has shape \(1, 3\)"),
    ],
)
def test_bad_columns_are_named_with_their_rows(change, message):
    with pytest.raises(tfr.InputError, match=message):
        tfr.Catalog(**GOOD | change)


def test_it_keeps_its_own_unchangeable_copy():
    m = np.array(GOOD["m"], dtype=">f4")
    catalog = tfr.Catalog(**GOOD | {"m": m})
    m[0] = 7
    assert catalog.m[0] == 6
    with pytest.raises(ValueError, match="read-only"):
        catalog.m[0] = 7


def test_indexing_takes_every_column():
    catalog = tfr.Catalog(**GOOD, w_err=[0.1, 0.2, 0.3], extra={"id": ["a", "b", "c"]})
    part = catalog[catalog.m > 6.1]
    assert (part.w_err.tolist(), part.extra["id"].tolist()) == ([0.2, 0.3], ["b", "c"])
