"""The manual's recipes, on made-up rows in the layouts of the real tables."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.data.samples import as_csv, mpc_of, save, to_cmb
from tfrcore import read_catalog

PAGE = (Path(__file__).parents[2] / "docs" / "catalogs.md").read_text()
SPARC, SOFIA, EDD = re.findall(r"```sh\n(.*?)```", PAGE.split("## Recipes")[1], re.DOTALL)[:3]
RANDOM, COUNT, RULE = np.random.default_rng(3), 40, "-" * 80
MASS = 10 ** RANDOM.uniform(9, 11, COUNT)
EDGE_ON = 10 ** (2.5 + (np.log10(MASS) - 10.6) / 3.8 + RANDOM.normal(0, 0.02, COUNT))
WIDTH = EDGE_ON * np.sqrt(1 - RANDOM.uniform(0, 0.98, COUNT) ** 2)
CZ, RA, DEC = (RANDOM.uniform(*ends, COUNT) for ends in ((2000, 9000), (30, 300), (-60, 30)))


def follow(shell, recipe):
    """Run a recipe, and require the slope that the rows were made with."""
    for command in recipe.splitlines():
        shell.run(command.removeprefix("tfrcore ") + " --json" * (" fit " in command))
    beta = json.loads(shell.out)["parameters"]["beta"]
    assert abs(beta["value"] - 3.8) < 3 * beta["error"] < 1


def test_sparc(shell, tmp_path):
    head = f"""Title: Made-up discs
{"=" * 80}
Byte-by-byte Description of file: Table1.mrt
{RULE}
   Bytes Format Units         Label   Explanations
{RULE}
   1- 11 A11    ---           Galaxy  Name
  12- 13 I2     ---           T       Type (1)
  14- 19 F6.2   Mpc           D       Distance
  20- 23 F4.1   deg           Inc     Inclination
  24- 30 F7.3   10+9solLum    L[3.6]  Luminosity
  31- 37 F7.3   10+9solLum  e_L[3.6]  Its error
  38- 44 F7.3   10+9solMass   MHI     HI mass
  45- 49 F5.1   km/s          Vflat   Flat speed
  50- 54 F5.1   km/s        e_Vflat   Its error
  55- 57 I3     ---           Q       Quality
{RULE}
Note (1): Made up.
{RULE}
"""
    light, hi, speed = (1.2e-9 * MASS).round(3), (0.3e-9 * MASS).round(3), (EDGE_ON / 2).round(1)
    speed[0] = 0
    rows = "".join(
        f"{f'Aa{n}':>11}  5 {10 + n:6.2f} 60.0 {light[n]:7.3f}   0.010 {hi[n]:7.3f} {speed[n]:5.1f}"
        f"   3.0   {3 if n == 1 else 1}\n"
        for n in range(COUNT)
    )
    save(tmp_path, head + rows, "SPARC_Lelli2016c.mrt")
    follow(shell, SPARC)
    catalog = read_catalog("sparc.csv", errors=True)
    assert_allclose(10 ** (catalog.m + catalog.d), 1e9 * (0.5 * light + 1.33 * hi)[2:])
    assert_allclose(10 ** (catalog.w + 2.5), 2 * speed[2:])
    assert_allclose(10 ** (catalog.d / 2), np.arange(12, 10 + COUNT))
    assert_allclose(catalog.axis_ratio, 0.5)


@pytest.mark.parametrize("saved_as", ["text", "csv without units"])
def test_sofia(shell, tmp_path, saved_as):
    frequency, mpc = 1420.405752e6 / (1 + CZ / 299792.458), mpc_of(to_cmb(CZ, RA, DEC))
    names = [f"SoFiA J{n:06}.00-270000.0" for n in range(COUNT)]
    flux = 0.4 * MASS / 1.33 / 49.726 / mpc**2
    columns = {
        "name": names,
        "id": range(COUNT),
        "x": RA,
        "y": RA,
        "z": CZ / 2,
        "ra": RA,
        "dec": DEC,
    }
    columns |= {"freq": frequency, "f_sum": flux, "err_f_sum": flux / 20}
    columns |= {"w50": WIDTH * frequency / 299792.458}
    units = ["-", "-", "pix", "pix", "pix", "deg", "deg", "Hz", "Jy*Hz", "Jy*Hz", "Hz"]
    head = [range(1, 12), columns, units]
    text = "# SoFiA source catalogue\n#\n# Header rows:\n#   1 = column number\n#\n"
    text += "".join("#" + "".join(f"{cell:>12}" for cell in line) + "\n" for line in head) + "\n"
    for name, *cells in zip(*columns.values(), strict=True):
        text += f'  "{name}"  {"  ".join(map(str, cells))}\n'
    save(tmp_path, text if saved_as == "text" else as_csv(columns), "sofia_cat.txt")
    save(
        tmp_path, as_csv({"name": names[::-1], "logMstar": np.log10(0.6 * MASS)[::-1]}), "stars.csv"
    )
    follow(shell, SOFIA)
    catalog = read_catalog("sofia.csv")
    assert_allclose(10 ** (catalog.m + catalog.d), MASS, rtol=1e-5)
    assert_allclose(10 ** (catalog.w + 2.5), WIDTH)
    assert_allclose(catalog.cz, to_cmb(CZ, RA, DEC), atol=0.01)


@pytest.mark.parametrize("delimiter", ",|")
def test_the_extragalactic_distance_database(shell, tmp_path, delimiter):
    magnitude = 4.5 - 2.5 * np.log10(MASS / mpc_of(CZ) ** 2) + 25
    rows = [
        ["Demo", "Demo", "Demo", "Other", "Other", "Other"],
        ["pgc", "Common", "Wmx", "pgc", "imag", "Vcmb"],
        ["%7s", "%9s", "%3d", "%7s", "%5.2f", "%5d"],
        ["---", "", "km/s", "---", "mag", "km/s"],
        ["PGC", "Name", "Width", "PGC", "Magnitude in i", '"Velocity, in km/s"'],
        *([n, f"Aa{n}", WIDTH[n], n, magnitude[n] if n else "", CZ[n]] for n in range(COUNT)),
    ]
    save(tmp_path, "".join(delimiter.join(map(str, row)) + "\n" for row in rows), "edd.csv")
    follow(shell, EDD)
    assert "Dropped 1 of 40 rows" in shell.said
