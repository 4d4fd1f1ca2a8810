"""Distances and flows on mocks, and with TFRCORE_DATA on ALFALFA and Cosmicflows-4.

Name the parts to run: bias, alone, flow, speed, alfalfa, cosmicflows.
"""

import os
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.table import Table, vstack

import tfrcore as tfr
from benchmarks.validation.common import header, likelihood, mean, measured, row
from tfrcore import analysis, plots
from tfrcore.data.observables import SPEED_OF_LIGHT, distance_parameter
from tfrcore.fitting.bulk_flow import COMPONENTS, flow_of_maximum
from tfrcore.simulation import PAPER_LIMIT

FLUX, COUPLED, RATIOS = tfr.HIFluxLimit(), tfr.HIFluxLimit(coupled=True), [tfr.AxisRatios()]
OFFSET = 0.03  # of logdist, with alternate signs
CASES = {  # the model, its selection and its options
    "Inverse": ("inverse", PAPER_LIMIT, []),
    "Mass limit": ("dual", PAPER_LIMIT, []),
    "Mass limit, errors": ("dual", PAPER_LIMIT, []),
    "Mass limit, axis ratios": ("dual", PAPER_LIMIT, RATIOS),
    "HI flux": ("dual", FLUX, []),
    "HI flux, axis ratios": ("dual", FLUX, RATIOS),
    "Coupled gas": ("dual", COUPLED, []),
    "Coupled gas, axis ratios, errors": ("dual", COUPLED, RATIOS),
}


def fifths(values, cz):
    """Return the mean in each fifth of redshift, as text."""
    return " ".join(f"{part.mean():+.3f}" for part in np.array_split(values[np.argsort(cz)], 5))


def with_offsets(count, model, selection, options, **errors):
    """Return a mock whose redshifts are off by a known logdist, its true values, and that."""
    settings = {"selection": selection, "options": options, "sample": "BC"[model == "dual"]}
    cz, true = tfr.simulate(count, 1, **settings).cz, OFFSET * (-1) ** np.arange(count)
    mock = tfr.simulate(count, 2, d=distance_parameter(cz) - 2 * true, **settings, **errors)
    like = likelihood(
        replace(mock, cz=cz, d=distance_parameter(cz)), model, selection, options=options
    )
    return like, {name: mock.truth[name] for name in like.names}, true


def both_ways(like, fit):
    """Yield the table of distances, with logdist and its error: first undebiased, if it is not."""
    tables = [analysis.distances(like, fit)]
    if tables[0].meta["DEBIASED"]:
        tables.insert(0, analysis.distances(like, fit, debias=False))
    for table in tables:
        yield table, np.array(table["logdist"]), np.array(table["logdist_err"])


def uneven_errors(count):
    """Return errors of about 0.08 dex in mass and 0.02 in width, with long tails."""
    rng = np.random.default_rng(0)
    return {"m_err": rng.lognormal(-2.5, 0.6, count), "w_err": rng.lognormal(-3.8, 0.7, count)}


def bias(count=100_000):
    """Print the mean error of logdist, its response to an offset, and the intervals' cover."""
    header(
        "Mock", "debias", "Mean error by fifths", "±", "Response", "Scatter", "In 1 error", "In 2"
    )
    for name, case in CASES.items():
        like, truth, true = with_offsets(
            count, *case, **uneven_errors(count) if name.endswith("errors") else {}
        )
        for table, logdist, sigma in both_ways(like, truth):
            debias, error = table.meta["DEBIASED"], logdist - true
            cover = (f"{np.mean(np.abs(error) < k * sigma):.3f}" for k in (1, 2))
            noise, response = f"{error.std() / np.sqrt(count / 5):.4f}", mean(1 + error / true, "-")
            by_fifths = fifths(error, like.catalog.cz)
            row(name, debias, by_fifths, noise, response, f"{error.std():.3f}", *cover)


def alone(count=3000, checked=100):
    """Print how far a galaxy's results in a catalogue with uneven errors are from its own alone."""
    header("Mock", "logdist: rms", "Worst", "Shared error's ratio: 5%", "95%", "Worst")
    for name, (model, selection, options) in CASES.items():
        if model == "inverse" or name == "Mass limit, errors":
            continue
        mock = tfr.simulate(count, 1, selection=selection, options=options, **uneven_errors(count))
        like = likelihood(mock, model, selection, options=options)
        best = tfr.maximize(like, start={name: mock.truth[name] for name in like.names})
        rows = [*range(checked - 1), mock.m_err.argmax()]
        together = analysis.distances(like, best)[rows]
        each = vstack(
            [analysis.distances(like, best, catalog=mock[[k]]) for k in rows],
            metadata_conflicts="silent",
        )
        gap = np.abs(together["logdist"] - each["logdist"])
        ratio = np.array(together["logdist_err_shared"] / each["logdist_err_shared"])
        ratios = *np.percentile(ratio, [5, 95]), ratio[np.abs(np.log(ratio)).argmax()]
        row(name, f"{np.sqrt(np.mean(gap**2)):.4f}", f"{gap.max():.3f}", *np.round(ratios, 2))


def flow(mocks=20):
    """Print how well flows come back, in mocks of the inverse model."""
    header("True V", "Mean fitted V", "Width of the pulls", "Mocks with p < 0.05")
    for true in ([100.0, -250.0, -150.0], [0.0, 0.0, 0.0]):
        fits, truth = [], dict(zip(COMPONENTS, true, strict=True))
        for index in range(mocks):
            seed = np.random.default_rng([any(true), index])
            mock = tfr.simulate(5000, seed, sample="B", options=[tfr.Flow()], truth=truth)
            fits.append(tfr.maximize(likelihood(mock, "inverse", options=[tfr.Flow()])))
        values, errors = np.transpose([[(f.values[c], f.errors[c]) for c in truth] for f in fits])
        pulls = (values.T - true) / errors.T
        found = sum(flow_of_maximum(best)["p_no_flow"] < 0.05 for best in fits)
        row(true, ", ".join(map(mean, values)), f"{pulls.std():.2f}", f"{found} of {mocks}")


def seconds(like, best):
    """Return the time that the distances take."""
    start = time.perf_counter()
    analysis.distances(like, best)
    return time.perf_counter() - start


def with_errors(values):
    """Return a maximum with errors of 1%, since only their number sets the cost."""
    theta = np.array(list(values.values()))
    return tfr.Maximum(tuple(values), theta, np.diag((theta / 100) ** 2), 0.0, values, {}, {})


def speed(count=10_000):
    """Print the cost of distances with their shared errors."""
    cases = CASES | {
        "Function": ("dual", lambda m, w: 0.5 + np.tanh((m - 5.8 - w / 2) / 0.1) / 2, []),
        "The same, outliers, errors": ("dual", COUPLED, [*RATIOS, tfr.Outliers()]),
        "The same, dust, errors": ("dual", COUPLED, [*RATIOS, tfr.Outliers(), tfr.Extinction()]),
    }
    header("Model", "Seconds on one thread", "On all")
    for name, (model, selection, options) in cases.items():
        own = uneven_errors(count) if name.endswith("errors") else {}
        mock = tfr.simulate(count, 1, selection=selection, options=options, **own)
        like = likelihood(mock, model, selection, options=options)
        best = with_errors({name: mock.truth[name] for name in like.names})
        analysis.distances(like, best.values, catalog=mock[:1])  # loads the kernels
        row(name, *(f"{seconds(like.replace(threads=n), best):.1f}" for n in (1, None)))


def spread(values):
    """Return the standard deviation, and half the range of the middle 68%."""
    return f"{np.std(values):.2f} ({np.ptp(np.percentile(values, [16, 84])) / 2:.2f})"


def alfalfa():
    """Print ALFALFA's distances beside its redshifts, and beside Cosmicflows-4's moduli."""
    folder = Path(os.environ["TFRCORE_DATA"])
    catalog = tfr.read_catalog(folder / "alfalfa-sdss.csv")
    published = dict(Table.read(folder / "cf4/alfalfa-moduli.csv").iterrows("AGC", "DMtf"))
    header(
        *("Model", "Galaxies", "logdist by fifths", "Scatter", "Pulls", "Shared"),
        *("In CF4", "DM less CF4's", "Scatter", "Pulls"),
    )
    for name, selection in {"HI flux": FLUX, "Coupled": COUPLED}.items():
        kept = catalog[selection.keeps(catalog)]
        like = likelihood(kept, "dual", selection, options=[tfr.Outliers()])
        best = tfr.maximize(like, start={"gamma": 10.3, "beta": 3.1, "r_0": 0.0, "sigma_r": 0.5})
        print(best.values, file=sys.stderr)
        for table, logdist, sigma in both_ways(like, best):
            theirs = np.array([published.get(int(each), np.nan) for each in table["ID"]])
            debias, both = table.meta["DEBIASED"], np.isfinite(theirs)
            gap = (np.array(table["DM"]) - theirs - 5 * np.log10(75 / 70))[both]
            row(
                *(name + ", debiased" * debias, len(table), fifths(logdist, kept.cz)),
                *(spread(logdist), spread(logdist / sigma), f"{table.meta['ZP_ERR']:.3f}"),
                *(both.sum(), mean(gap), spread(gap), spread(gap / (5 * sigma[both]))),
            )


def cosmicflows():
    """Print H0, the W1 slope and the bulk flow, and draw the distances into the current folder."""
    folder = Path(os.environ["TFRCORE_DATA"]) / "cf4"
    rows = Table.read(folder / "galaxies.csv")
    rows = rows[(rows["Vcmb"] > 4000) & ~rows["W1mag"].mask]
    far = tfr.read_catalog(rows, columns={"mag": "W1mag", "logW": "logWmxi", "id": None})
    rows = Table.read(folder / "calibrators.csv")
    absolute = rows["W1mag"] - 5 * np.log10(rows["distance_mpc"]) - 25
    rows = rows[np.ma.filled((absolute < -17) & (rows["Wmx"] > 0) & (rows["Inc"] > 0), False)]
    rows["Wi"] = rows["Wmx"] / np.sin(np.radians(rows["Inc"]))
    near = tfr.read_catalog(rows, columns={"mag": "W1mag", "W": "Wi", "D": "distance_mpc"})

    options = [tfr.CorrectedWidths(), tfr.Outliers()]
    zero_point = likelihood(near, "inverse", None, options=options)
    header("Flow", "Galaxies", "H0", "Slope", "Zero point", "ln L")
    for more in ([], [tfr.Flow()]):
        like = likelihood(far, "inverse", None, options=options + more)
        hubble = analysis.hubble_constant(
            like, zero_point, 1, mu_err=near.extra["sigma_mag"], progress=False
        )
        found = hubble.samples, -2.5 * hubble.fit["beta"], hubble.fit["M0[zero_point]"]
        cells = (measured(np.median(each), each.std(), "-") for each in found)
        best = tfr.maximize(like)
        row(bool(more), f"{len(far)} and {len(near)}", *cells, f"{best.log_likelihood:.1f}")
    print(hubble.summary())
    table = analysis.distances(like, best)
    logdist, pulls = np.array(table["logdist"]), table["logdist"] / table["logdist_err"]
    print(fifths(logdist, SPEED_OF_LIGHT * table["zcmb"]), spread(logdist), spread(pulls))
    plots.plot_hubble(table).savefig("hubble.png")
    plots.plot_velocities(table).savefig("sky.png")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The posterior of")
    parts = {part.__name__: part for part in (bias, alone, flow, speed, alfalfa, cosmicflows)}
    for name in sys.argv[1:] or parts:
        parts[name]()
