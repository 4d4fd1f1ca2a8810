"""A small made-up catalogue, and its shorthands worked out apart from the library."""

import numpy as np
from numpy.testing import assert_allclose


def mpc_of(cz, H0=70):
    z = np.asarray(cz) / 299792.458
    return 299792.458 * z / H0 * (1 + 0.765 * z - (2.53 - 3 * 0.53**2) / 6 * z**2)


HEADER = ["Name", "Vcmb", "W", "e_W", "logmb", "e_logmb"]
ROWS = [
    ["Sérsic-1", "11621.5", "274", "39", "6.10338", "0.03"],
    ["G2", "10836.25", "313", "20", "5.9876", "0.06"],
    ["G3", "4115.75", "160", "4", "5.94062", "0.08"],
    ["G4", "5660.5", "99", "12", "5.81", "0.02"],
    ["G5", "8123.0", "402", "7", "6.6", "0.05"],
]
CZ, W, E_W, M, E_M = np.array([row[1:] for row in ROWS], dtype=float).T
Z = CZ / 299792.458
MPC = mpc_of(CZ)
D = 2 * np.log10(MPC)
LOG_W = np.log10(W)


def lines(delimiter=",", header=HEADER, rows=ROWS):
    return [delimiter.join(row) for row in (header, *rows)]


def text(delimiter=",", header=HEADER, rows=ROWS):
    return "\n".join(lines(delimiter, header, rows)) + "\n"


def with_cell(row, column, cell):
    rows = [list(each) for each in ROWS]
    rows[row][HEADER.index(column)] = cell
    return text(rows=rows)


def save(folder, content, name="galaxies.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_is_sample(catalog, rows=slice(None), atol=1e-12):
    assert_allclose(catalog.m, M[rows], rtol=0, atol=atol)
    assert_allclose(catalog.w, LOG_W[rows] - 2.5, rtol=0, atol=atol)
    assert_allclose(catalog.d, D[rows], rtol=0, atol=atol)


def to_cmb(cz, ra, dec):
    """Add the dipole, by the cosine rule. Its apex is in J2000 degrees."""
    ra, dec, apex_ra, apex_dec = map(np.radians, (ra, dec, 167.942, -6.944))
    cosine = np.sin(dec) * np.sin(apex_dec) + np.cos(dec) * np.cos(apex_dec) * np.cos(ra - apex_ra)
    return cz + 369.82 * cosine


def as_csv(columns):
    rows = [[str(cell) for cell in row] for row in zip(*columns.values(), strict=True)]
    return text(header=list(columns), rows=rows)
