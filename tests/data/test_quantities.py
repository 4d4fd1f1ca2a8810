"""Every form of every quantity gives the same galaxies, whether it is read or prepared."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.data.samples import (
    CZ,
    E_M,
    E_W,
    LOG_W,
    MPC,
    D,
    M,
    W,
    Z,
    as_csv,
    assert_is_sample,
    mpc_of,
    save,
    to_cmb,
)
from tfrcore import CorrectedWidths, InputError, TfrWarning, read_catalog, simulate, write_catalog
from tfrcore.data.roles import ROLES

C, LINE = 299792.458, 1420.405752
RA, DEC = np.array([7.5, 48.0, 103.5, 168.0, 352.5]), np.array([10.0, -5, 20, -7, 5])
HELIO = CZ - to_cmb(0, RA, DEC)
GAS = np.array([0.2, 0.5, 0.7, 0.9, 0.1]) * 10**M
STARS, FLUX = 10**M - GAS, GAS / 1.33 / 2.356e5
FAR = 1.1 * MPC  # a published distance, which is not the redshift's
SKY = {"RA": RA, "Dec": DEC}
BASE = {"logmb": M, "W": W, "Vcmb": CZ}
NO_MASS, NO_WIDTH, NO_DISTANCE = ({k: BASE[k] for k in BASE if k != name} for name in BASE)
DIPOLE_ROUNDING = 1e-6  # dex, from the digits of the apex in `to_cmb`

FORMS = [
    {**NO_WIDTH, "Vflat": W / 2},
    {**NO_WIDTH, "log(Vf)": np.log10(W / 2)},
    {**NO_WIDTH, "Vrot [m/s]": 500 * W},
    {**NO_MASS, "logMbar": M + D},
    {**NO_MASS, "Mbar": 10 ** (M + D)},
    {**NO_MASS, "logMbar": 10 ** (M + D)},
    {**NO_MASS, "Mbar [1e9 Msun]": 10 ** (M + D - 9)},
    {"Mbar": 10 ** (M + D), "W": W, "DM": 2.5 * D + 25},
    {**NO_MASS, "flux": FLUX, "logMstar": np.log10(STARS * FAR**2), "dist": FAR},
    {**NO_MASS, "logS21": np.log10(FLUX), "Mstar": STARS * FAR**2, "dist_h": FAR},
    {**NO_MASS, "FHI (mJy km/s)": 1e3 * FLUX, "lum": STARS * FAR**2 / Z, "ML": Z, "Dist": FAR},
    {**NO_MASS, "S21 (Jy Hz)": FLUX * LINE * 1e6 / C, "Mstar": STARS * FAR**2, "Dist": FAR},
    {**NO_MASS, "logMHI": np.log10(GAS / 1.33 * FAR**2), "Mstar": STARS * FAR**2, "Dist": FAR},
    {"W": W, "MHI [10+9solMass]": GAS / 1.33e9 * MPC**2, "Mstar": STARS * MPC**2, "Dist": MPC},
    {"W": W, "Vhelio": HELIO, **SKY, "FHI": FLUX, "Mstar": STARS * FAR**2, "Dist": FAR},
    {**NO_DISTANCE, "Vhelio": HELIO, **SKY},
    {**NO_DISTANCE, "z_hel": HELIO / C, "RA (h)": RA / 15, "Dec": DEC},
    {**NO_DISTANCE, "Vhelio": HELIO, "ra": RA, "dec": DEC, "_RA": RA + 9, "_DE": DEC + 9},
    {**NO_DISTANCE, "Vhelio": HELIO, "Dist": MPC},
    {**NO_DISTANCE, "d": D},
]


@pytest.mark.parametrize("columns", FORMS, ids=",".join)
def test_reading_and_preparing_accept_the_same_forms(shell, tmp_path, columns):
    path = save(tmp_path, as_csv(columns))
    shell.prepare(path.name)
    for each in (path, "out.csv"):
        assert_is_sample(read_catalog(each), atol=DIPOLE_ROUNDING)


STOPS = [
    ({**NO_DISTANCE, "Vhelio": HELIO, "RA": RA / 15, "Dec": DEC}, "--unit RA="),
    ({**NO_DISTANCE, "Vhelio": HELIO / C, **SKY}, "--column zhelio="),
    ({**NO_DISTANCE, "zhelio": HELIO, **SKY}, "--column Vhelio="),
    ({**NO_DISTANCE, "Vhelio": CZ}, "--column cz="),
    ({**NO_DISTANCE, "zhelio": Z}, "--column z="),
    ({"log(Mb)": M + D, "W": W, "Dist": MPC}, "--column logMbar="),
    ({**NO_MASS, "Mbar": M + D}, "--column logMbar="),
    ({**NO_WIDTH, "Vrot": np.log10(W / 2)}, "--column logVrot="),
    ({**NO_MASS, "FHI": FLUX, "Mstar": np.log10(STARS) + D, "Dist": MPC}, "--column logMstar="),
    ({**NO_MASS, "FHI": FLUX, "Mstar": STARS * MPC**2, "D": MPC}, "--column D="),
    ({**NO_MASS, "FHI": FLUX, "Mstar": STARS * MPC**2}, "--H0 "),
    (
        {**NO_MASS, "logMgas": np.log10(GAS) + D, "Mstar": STARS * MPC**2, "Dist": MPC},
        "--column logMgas=",
    ),
]


@pytest.mark.parametrize(("columns", "option"), STOPS, ids=lambda value: ",".join(value)[:40])
def test_the_advice_of_a_refusal_leads_to_the_right_galaxies(shell, tmp_path, columns, option):
    with pytest.raises(InputError, match=option):
        read_catalog(save(tmp_path, as_csv(columns)))
    assert "={" not in shell.refusal("galaxies.csv")
    shell.prepare(f"galaxies.csv {shell.advice(option)}")
    assert_is_sample(read_catalog("out.csv"), atol=DIPOLE_ROUNDING)


def test_a_redshift_of_unknown_frame_can_be_made_heliocentric(shell, tmp_path):
    save(tmp_path, as_csv({**NO_DISTANCE, "z": HELIO / C, **SKY}))
    assert_allclose(shell.prepare("galaxies.csv").Vcmb, HELIO)
    assert_allclose(
        shell.prepare(f"galaxies.csv {shell.advice('--column zh')}").Vcmb, CZ, atol=0.01
    )


def test_masses_keep_the_hubble_constant_that_they_assume(shell, tmp_path):
    save(tmp_path, as_csv({**NO_MASS, "FHI": FLUX, "Mstar": STARS * mpc_of(CZ, 100) ** 2}))
    assert_allclose(shell.prepare("galaxies.csv --H0 100").logmb, M)
    assert_allclose(read_catalog("galaxies.csv", H0=100).m, M)
    save(tmp_path, as_csv(BASE))
    shell.prepare("galaxies.csv --H0 100")
    assert "warning: --H0 has no effect" in shell.said


def test_a_stated_unit_replaces_the_files(shell, tmp_path):
    save(tmp_path, as_csv({**NO_WIDTH, "W50 (km/s)": 1000 * W, "e_W50": 1000 * E_W}))
    assert "--unit W50=UNIT" in shell.refusal("galaxies.csv")
    assert_allclose(shell.prepare("galaxies.csv --unit W50=m/s")[["W", "e_W"]].T, [W, E_W])
    assert_is_sample(read_catalog("galaxies.csv", units={"W50": "m/s"}))
    assert "Cannot understand --unit W50=furlongs" in shell.refusal(
        "galaxies.csv --unit W50=furlongs"
    )
    assert "There is no column W20" in shell.refusal("galaxies.csv --unit W20=m/s")


def test_an_absolute_magnitude_has_its_own_role(shell, tmp_path):
    absolute = -2.5 * (M - 12 + D) - 25
    save(tmp_path, as_csv({"BMAG": absolute, "e_BMAG": E_M, "W50": W, "Dist": MPC}))
    shell.refusal("galaxies.csv --column mag=BMAG")
    shell.prepare(f"galaxies.csv {shell.advice('--column absmag=')}")
    for source, columns in (("out.csv", {}), ("galaxies.csv", {"absmag": "BMAG"})):
        catalog = read_catalog(source, columns=columns, errors=True)
        assert catalog.quantity == "magnitude"
        assert_allclose([catalog.m, catalog.d, catalog.m_err], [M - 12, D, 0.4 * E_M])


def test_stars_can_come_from_absolute_magnitudes(shell, tmp_path):
    absolute = 4.5 - 2.5 * np.log10(STARS * FAR**2 / 2)
    save(tmp_path, as_csv({**NO_MASS, "FHI": FLUX, "absmag": absolute, "Dist": FAR}))
    assert_allclose(shell.prepare("galaxies.csv --solar-magnitude 4.5 --mass-to-light 2").logmb, M)


@pytest.mark.parametrize("heading", ["mass", "mass [1e10 Msun]"])
def test_a_mass_may_be_linear_in_the_role_of_its_logarithm(heading):
    mass = 10 ** (M + D) / (1e10 if "[" in heading else 1)
    source = {**NO_MASS, heading: mass, "e_mass": mass * E_M * np.log(10)}
    catalog = read_catalog(source, columns={"logMbar": "mass"}, errors=True)
    assert_is_sample(catalog)
    assert_allclose(catalog.m_err, E_M)


def test_a_rotation_speed_is_half_a_width(shell, tmp_path):
    path = save(tmp_path, as_csv({**NO_WIDTH, "Vflat": W / 2, "e_Vflat": E_W / 2}))
    assert_allclose(read_catalog(path, errors=True).w_err, E_W / W / np.log(10))
    shell.prepare("galaxies.csv --column W=Vflat")
    out = shell.prepare(f"galaxies.csv {shell.advice('--column Vrot=')}")
    assert_array_equal(out[["W", "e_W"]].T, [W, E_W])
    assert "fit it with --corrected-widths." in shell.said


@pytest.mark.parametrize(
    "sides",
    [
        {"E_W50": 1.5 * E_W, "e_W50": 0.5 * E_W},
        {"E_W": 1.5 * E_W, "e_W": 0.5 * E_W},
        {"W50_err_lo": 0.5 * E_W, "W50_err_hi": 1.5 * E_W},
        {"W50_errp": 1.5 * E_W, "W50_errm": -0.5 * E_W},
    ],
    ids=",".join,
)
def test_two_sided_errors_are_averaged(shell, tmp_path, sides):
    path = save(tmp_path, as_csv({**NO_WIDTH, "W50": W, **sides}))
    assert_allclose(read_catalog(path, errors=True).w_err, E_W / W / np.log(10))
    assert_array_equal(shell.prepare("galaxies.csv").e_W, E_W)
    assert "Took the mean of" in shell.said


@pytest.mark.parametrize(
    ("flag", "marks"),
    [
        ("l_W", ["", "<", "", ">", ""]),
        ("W_lim", [0, 1, 0, -1, 0]),
        ("f_W", ["a", "<", "1", ">=", "u"]),
    ],
)
def test_a_limit_is_no_measurement(flag, marks):
    source = {**BASE, flag: marks, "l_other": ["<"] * 5, "logmb_lim": M - 5}
    with pytest.raises(InputError, match=f"Column {flag} marks W as a limit .* rows 1, 3 "):
        read_catalog(source)
    with pytest.warns(TfrWarning, match="Dropped 2"):
        assert_is_sample(read_catalog(source, drop_bad=True), [0, 2, 4])


def test_flags_and_errors_stay_with_their_own_table_in_a_join(shell, tmp_path):
    save(tmp_path, as_csv({"ID": range(5), **BASE}), "a.csv")
    save(tmp_path, as_csv({"ID": range(5), "W": 2 * W, "e_W": E_W, "l_W": [*"< < <"]}), "b.csv")
    assert list(shell.prepare("a.csv b.csv --on ID")) == ["ID", "Vcmb", "W", "logmb"]
    assert "l_W marks W_2 as a limit" in shell.refusal("a.csv b.csv --on ID --column W=W_2")
    out = shell.prepare("""a.csv b.csv --on ID --column W=W_2 --where "l_W == ''" """)
    assert_array_equal(out[["W", "e_W"]].T, [2 * W[[1, 3]], E_W[[1, 3]]])


@pytest.mark.parametrize("role", [role for role in ROLES if role not in ("logMgas", "Mgas")])
def test_a_role_is_its_own_usual_name(role):
    assert role.casefold() in ROLES[role].names.casefold().split()


def test_a_mapping_that_is_not_used_is_reported():
    said = []
    read_catalog({**BASE, "x": E_M}, columns={"e_mag": "x"}, report=said.append)
    assert "(--column e_mag=x) has no effect" in said[-1]


FIT = "--model inverse --corrected-widths --maximum --json"


def test_distances_cancel_in_a_complete_sample(shell, tmp_path):
    columns = {"logMbar": 10.8 + 3.8 * (LOG_W - 2.5) + E_M * [1, -1, 1, -1, 1], "W": W}
    save(tmp_path, as_csv(columns))
    shell.prepare("galaxies.csv")
    inverse = np.polyfit(columns["logMbar"], LOG_W, 1)
    for arguments in ("galaxies.csv --complete", "out.csv"):
        shell.run(f"fit {arguments} {FIT}")
        beta = json.loads(shell.out)["parameters"]["beta"]["value"]
        assert beta == pytest.approx(1 / inverse[0], abs=1e-3)
    shell.run(f"fit galaxies.csv --mass-limit 5 {FIT}", status=2)
    assert "Found no column for d" in shell.said
    shell.run(f"stability galaxies.csv --column d= {FIT.replace('--maximum', '')}", status=2)
    assert "Found no column for d" in shell.said
    with pytest.raises(InputError, match="--column d=\\) does without"):
        read_catalog(columns)
    catalog = read_catalog(columns, columns={"d": ""})
    assert_allclose(catalog.m + catalog.d, columns["logMbar"])


def test_a_joint_fit_of_a_complete_sample_takes_a_limit_at_the_faintest_galaxy(shell):
    mock = simulate(300, seed=2, options=CorrectedWidths())
    write_catalog(mock, "mock.csv")
    fit = "fit mock.csv --corrected-widths --joint --maximum --json"
    shell.run(f"{fit} --complete", status=2)
    assert "mass limit" in shell.said
    shell.run(f"{fit} --mass-limit {mock.m.min()}")
    found = json.loads(shell.out)
    assert found["n_galaxies"] == 300
    for name in ("gamma", "beta"):
        best = found["parameters"][name]
        assert abs(best["value"] - mock.truth[name]) < 3 * best["error"] < 1


def test_a_maximum_on_a_bound_gets_a_warning(shell, tmp_path):
    save(tmp_path, as_csv({"logMbar": 10.8 + 3.8 * (LOG_W - 2.5) + E_M, "W": W}))
    shell.run(f"fit galaxies.csv {FIT}")
    assert "bound" not in shell.said
    shell.run(f"fit galaxies.csv {FIT} --bounds beta=2,3")
    assert "warning: The maximum of beta is on its upper bound 3:" in shell.said


def test_the_command_line_keeps_a_messages_lines_and_gives_flags_alone(shell, tmp_path):
    save(tmp_path, as_csv({**BASE, "W": [-99, *W[1:]]}))
    assert shell.refusal("galaxies.csv").splitlines()[-3:] == [
        "tfrcore: error: 1 of 5 rows cannot be used:",
        "  Column W holds a sentinel (such as -99) in row 1 (line 2) of galaxies.csv.",
        "Mend them, or drop them with --drop-bad. If a value is real, list the true sentinels "
        "with --sentinels.",
    ]


@pytest.mark.parametrize("extra", [{"freq": LINE * 1e6 / (1 + Z)}, {"x": W, "y": W}])
def test_a_channel_is_never_advised_as_a_redshift(extra):
    source = {**NO_DISTANCE, "z": CZ, **extra}
    with pytest.raises(InputError) as refusal:
        read_catalog(source)
    assert "cz=z" not in str(refusal.value)
    with pytest.warns(TfrWarning, match="channel"):
        read_catalog(source, columns={"cz": "z"})
