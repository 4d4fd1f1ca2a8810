"""Fit a catalogue or read its checkpoint, and write each galaxy's distance and velocity."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tfrcore.analysis import distances
from tfrcore.analysis.distance_table import identifiers
from tfrcore.cli import fitting
from tfrcore.cli.fit import best_fit, report_of
from tfrcore.cli.inputs import read_input, settings_from
from tfrcore.cli.modelling import selection_from
from tfrcore.cli.output import check_plot, check_writable, save_figures
from tfrcore.data.catalog import Catalog
from tfrcore.data.galaxies import Galaxies
from tfrcore.data.reading import build_catalog
from tfrcore.data.roles import ABSOLUTE, DISTANCE, GAS, fold
from tfrcore.data.sources import open_table
from tfrcore.data.writing import write_table
from tfrcore.errors import InputError

_WITH_ARRAYS = (".fits", ".fit", ".ecsv", ".vot", ".xml")
_ABSOLUTE_GAS = [role for role in GAS if "M" in role]
_ANY_D = 2.0  # 10 Mpc, at which no galaxy's mass looks to be on a wrong scale


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the catalogue to fit")
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="the table of distances")
    add(
        "--galaxies",
        type=Path,
        metavar="FILE",
        help="give the distances of these galaxies instead, which need no redshifts",
    )
    add(
        "--debias",
        action=argparse.BooleanOptionalAction,
        help="remove each mean's bias (default: wherever it can be large)",
    )
    add("--posterior", action="store_true", help="add each whole posterior, in FITS or ECSV")
    add("--maximum", action="store_true", help="use the maximum likelihood, and do not sample")
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the Hubble diagram, as PNG, PDF or SVG; the sky's velocities go beside the file",
    )
    fitting.add_fit_arguments(parser)
    fitting.add_sampler_arguments(parser)


def run(args: argparse.Namespace) -> None:
    """Print the fit, and write the table and any figures."""
    _check(args)
    settings = {"bounds": fitting.bounds_from(args), **fitting.sampler_settings(args)}
    fitting.require_selection(args, args.model)
    galaxies = _named_and_cut(read_input(args.file, args), args.file, args)
    like = fitting.likelihood_of(galaxies, args, args.model)
    if args.galaxies:
        galaxies = _named_and_cut(_read_others(args.galaxies, args), args.galaxies, args)
    selection = selection_from(args.selection, galaxies)
    if galaxies.cz is None and (args.plot or args.debias):
        flag = "--plot" if args.plot else "--debias"
        raise InputError(f"{flag} needs redshifts: name them with --column cz=NAME, or omit it.")
    best = best_fit(like, args, settings)
    with report_of(like, best, args.json) as report:
        table = distances(
            like,
            best,
            catalog=galaxies,
            selection=selection,
            posterior=args.posterior,
            debias=args.debias,
        )
        write_table(dict(table.columns), args.output, **table.meta)
        print(f"Wrote {args.output}.", file=sys.stderr)
        error, shared = float(np.median(table["logdist_err"])), table.meta["ZP_ERR"]
        report.add(
            f"{len(table):,} distances on a scale of H0 = {table.meta['H0']:g}. The median error "
            f"of logdist is {error:.3f} dex, and all share a further {shared:.4f}.",
            distances={
                "n_galaxies": len(table),
                "H0": table.meta["H0"],
                "median_error": error,
                "shared_error": shared,
                "debiased": table.meta["DEBIASED"],
            },
        )
    if args.plot:
        from tfrcore import plots

        sky = {} if galaxies.ra is None or galaxies.dec is None else {"sky": plots.plot_velocities}
        save_figures(args.plot, plots.plot_hubble(table), {k: f(table) for k, f in sky.items()})


def _check(args: argparse.Namespace) -> None:
    if args.maximum and (
        given := [n for n in ("steps", "max_steps", "checkpoint") if vars(args)[n]]
    ):
        raise InputError(f"--{given[0].replace('_', '-')} does not go with --maximum: keep one.")
    check_writable(args.output, *filter(None, [args.file, args.galaxies, args.checkpoint]))
    if args.posterior and not args.output.name.lower().removesuffix(".gz").endswith(_WITH_ARRAYS):
        raise InputError("--posterior gives each galaxy arrays: end the output in .fits or .ecsv.")
    if args.plot:
        check_plot(args.plot)


def _named_and_cut(catalog: Catalog, path: Path, args: argparse.Namespace) -> Catalog:
    """Return the galaxies that the selection keeps, numbered before its cut if they have no ID."""
    mapped = {fold(role): name for role, name in settings_from(args).columns.items()}
    ids = identifiers(catalog, mapped.get("id"), first=1)
    return fitting.cut_by_selection(
        replace(catalog, extra={**catalog.extra, "ID": ids}), path, args
    )


def _read_others(path: Path, args: argparse.Namespace) -> Catalog:
    settings = settings_from(args, "H0", "q0", "j0")
    found = Galaxies(open_table([path], settings), settings)
    source: Path | dict[str, Any] = path
    if _needs_no_distance(found):
        print(
            f"{path.name} has no distances, so its table gets a d that is ignored.", file=sys.stderr
        )
        source = _at_any_distance(found)
    return build_catalog(source, settings, errors=args.errors, distances_cancel=False)


def _needs_no_distance(found: Galaxies) -> bool:
    """Tell whether a table has no distances, and masses that are apparent."""
    mass, names = found.mass_column(prefer_parts=False), found.names
    absolute = mass is None or mass.role.name in ABSOLUTE or names.asked_for(*_ABSOLUTE_GAS)
    return not (absolute or names.find(*DISTANCE))


def _at_any_distance(found: Galaxies) -> dict[str, Any]:
    """Return a table's columns with a d, which a catalogue must have and a distance ignores."""
    table = found.table
    if broken := [defect for defect in table.defects if defect.rows.any()]:
        raise InputError(f"{broken[0]}: mend or remove those rows.")
    columns = {f"{c.name} [{c.unit}]" if c.unit else c.name: c.values() for c in table.columns}
    return columns | {"d": np.full(len(table), _ANY_D)}
