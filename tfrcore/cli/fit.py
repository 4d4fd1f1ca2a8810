"""Fit the Tully-Fisher relation to a catalogue."""

import argparse
import sys
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.cli import fitting
from tfrcore.cli.output import Report, add_plot_argument, check_plot, check_writable, save_figures
from tfrcore.cli.truth import add_truth
from tfrcore.cli.values import number
from tfrcore.data.observables import gamma_to_magnitude
from tfrcore.errors import InputError, TfrWarning
from tfrcore.fitting import FitResult, Maximum, fit, maximize
from tfrcore.fitting.bulk_flow import COMPONENTS, flow_line, flow_of_maximum
from tfrcore.likelihood import Likelihood

if TYPE_CHECKING:  # a plain fit loads neither the analyses nor the figures
    from tfrcore.analysis import GoodnessOfFit

_OUTLIER_DRAWS = 64  # posterior samples that each galaxy's probability is averaged over

# What each kind of run has no use for. No flag is ignored in silence.
_UNUSED = {
    "--maximum": ("steps", "max_steps", "checkpoint", "plot", "evidence"),
    "--model shifted": ("maximum", "goodness", "outlier_file", "evidence"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("file", type=Path, metavar="FILE", help="the catalogue")
    fitting.add_fit_arguments(parser, (*fitting.MODELS, "shifted"))
    fitting.add_sampler_arguments(parser)
    add = parser.add_argument
    add("--sigma-m", type=number, metavar="DEX", help="the mass scatter that shifted assumes")
    add("--maximum", action="store_true", help="find the maximum likelihood, and do not sample")
    add("--goodness", action="store_true", help="also test the fit against a mock 20 times larger")
    add("--evidence", action="store_true", help="also compute ln Z, to compare models by")
    add(
        "--outlier-file",
        type=Path,
        metavar="FILE",
        help="write the fitted rows with p_outlier, each one's probability of being an outlier",
    )
    add_plot_argument(parser, "the corner plot, the traces and any rounds or residuals")


def run(args: argparse.Namespace) -> None:
    """Fit, print the result, and write the files that were asked for."""
    _check(args)
    settings = {"bounds": fitting.bounds_from(args), **fitting.sampler_settings(args)}
    fitting.require_selection(args, args.model)
    like = fitting.read_likelihood(args.file, args, args.model.replace("shifted", "forward"))
    if args.model == "shifted":
        _run_shifted(like, args, settings)
        return
    best, goodness = best_fit(like, args, settings), None
    with report_of(like, best, args.json) as report:
        add_truth(report, like, best)
        if args.evidence and isinstance(best, FitResult):
            from tfrcore.analysis import evidence

            found = evidence(like, best, best.seed)
            report.add(found.summary(), evidence=found.to_dict())
        if args.goodness:
            from tfrcore.analysis import goodness_of_fit

            seed = best.seed if isinstance(best, FitResult) else args.seed or 0
            goodness = goodness_of_fit(like, best, seed)
            report.add(goodness.summary(), goodness=goodness.to_dict())
    if args.outlier_file:
        _write_outliers(args.outlier_file, like, best)
    if args.plot and isinstance(best, FitResult):
        _plot(args.plot, like, best, goodness)


def best_fit(
    like: Likelihood, args: argparse.Namespace, settings: dict[str, Any]
) -> FitResult | Maximum:
    """Sample the posterior, or with ``--maximum`` find its peak."""
    if not args.maximum:
        return fit(like, args.seed, **settings)
    best = maximize(like, **settings)
    _warn_of_bounds(best)
    return best


def report_of(like: Likelihood, best: FitResult | Maximum, as_json: bool) -> Report:
    """Return the report of a fit, for a command to add to."""
    report = Report(best if isinstance(best, FitResult) else _Point(like, best), as_json)
    report.add("", backend=like.backend, method=like.method)
    return report


def _check(args: argparse.Namespace) -> None:
    shifted = args.model == "shifted"
    if shifted != (args.sigma_m is not None):
        raise InputError(
            "--model shifted and --sigma-m DEX go together. "
            "To fix the scatter of another model, use --fix sigma_m=DEX."
        )
    for kind, active in (("--maximum", args.maximum), ("--model shifted", shifted)):
        if active and (given := [name for name in _UNUSED[kind] if getattr(args, name)]):
            raise InputError(f"--{given[0].replace('_', '-')} does not go with {kind}: keep one.")
    if args.outlier_file:
        if not args.outliers:
            raise InputError("--outlier-file needs a model that has outliers: add --outliers.")
        check_writable(args.outlier_file, args.file, *filter(None, [args.checkpoint]))
    if args.plot:
        check_plot(args.plot)


def _warn_of_bounds(best: Maximum) -> None:
    for name, side in best.at_bounds.items():
        cure = (
            "it is consistent with zero, so its error means little"
            if side == "lower"
            and name.startswith(("sigma_", "f_", "tau"))
            and best.values[name] <= 1e-3
            else "the prior shapes the result, so check the columns, widen --bounds or --fix it"
        )
        where = f"on its {side} bound {best.values[name]:g}"
        warnings.warn(f"The maximum of {name} is {where}: {cure}.", TfrWarning, stacklevel=1)


def _run_shifted(like: Likelihood, args: argparse.Namespace, settings: dict[str, Any]) -> None:
    from tfrcore.analysis import shift_moments

    shifted = shift_moments(like, args.sigma_m, args.seed, **settings)
    with Report(shifted, args.json) as report:
        # Its sigma_w absorbs the scatter in mass too, so only the relation has a truth.
        add_truth(report, like, shifted.final, only=("gamma", "beta"))
    if args.plot:
        from tfrcore.plots import plot_shifting

        rounds = plot_shifting(shifted, truth=like.catalog.truth)
        _plot(args.plot, like, shifted.final, None, "shifted", rounds=rounds)


@dataclass(frozen=True)
class _Point:
    """A maximum, as the command prints it."""

    like: Likelihood
    best: Maximum

    def to_dict(self) -> dict[str, Any]:
        values, errors = dict(self.best.values), dict(self.best.errors)
        if self.like.catalog.quantity == "magnitude":
            values["M0"] = float(gamma_to_magnitude(values["gamma"]))
            errors["M0"] = 2.5 * errors["gamma"]
        return {
            "model": self.like.model,
            "n_galaxies": len(self.like.catalog),
            "log_likelihood": self.best.log_likelihood,
            "parameters": {name: {"value": values[name], "error": errors[name]} for name in values},
            "at_bounds": {name: [side] for name, side in self.best.at_bounds.items()},
            **({"flow": flow_of_maximum(self.best)} if COMPONENTS[0] in values else {}),
        }

    def summary(self) -> str:
        from tfrcore.analysis.report import table, with_error

        rows, fields = [["parameter", "maximum", ""]], self.to_dict()
        for name, found in fields["parameters"].items():
            side = self.best.at_bounds.get(name)
            rows.append([name, with_error(**found), f"on its {side} bound" if side else ""])
        title = f"{self.like.model} model, {len(self.like.catalog):,} galaxies"
        flow = f"\n{flow_line(fields['flow'])}" if "flow" in fields else ""
        return f"{title}, ln L = {self.best.log_likelihood:.3f}\n{table(rows)}{flow}"


def _write_outliers(path: Path, like: Likelihood, best: FitResult | Maximum) -> None:
    from tfrcore.data.writing import write_catalog

    vectors = _vectors(like, best)
    chance = sum(map(like.outlier_probability, vectors), np.zeros(1)) / len(vectors)
    write_catalog(replace(like.catalog, extra={**like.catalog.extra, "p_outlier": chance}), path)
    likely = f"{(chance > 0.5).sum():,} of {len(chance):,} galaxies"
    print(f"Wrote {path}, in which {likely} have p_outlier above 0.5.", file=sys.stderr)


def _vectors(like: Likelihood, best: FitResult | Maximum) -> Floats:
    if isinstance(best, Maximum):
        return np.array([[best.values[name] for name in like.names]])
    rows = np.linspace(0, len(best.samples) - 1, _OUTLIER_DRAWS).astype(int)
    return np.column_stack([best[name][rows] for name in like.names])


def _plot(
    path: Path,
    like: Likelihood,
    result: FitResult,
    goodness: "GoodnessOfFit | None",
    label: str = "",
    **others: Any,
) -> None:
    from tfrcore import plots

    fits, truth = {label or result.model: result}, like.catalog.truth
    others |= {"corner": plots.plot_corner(fits, truth=truth), "traces": plots.plot_traces(result)}
    if goodness:
        others["residuals"] = plots.plot_residuals(goodness)
    data = plots.plot_data(like.catalog, fits, selection=like.selection, truth=truth)
    save_figures(path, data, others)
