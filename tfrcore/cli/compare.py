"""Fit the forward, inverse and dual models side by side, and find the unbiased anchor."""

import argparse
from pathlib import Path

from tfrcore import plots
from tfrcore.analysis import compare_models, goodness_of_fit
from tfrcore.cli import fitting
from tfrcore.cli.output import Report, add_plot_argument, check_plot, save_figures


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("file", type=Path, metavar="FILE", help="the catalogue")
    fitting.add_fit_arguments(parser, models=())
    fitting.add_sampler_arguments(parser)
    parser.add_argument(
        "--goodness", action="store_true", help="also test each fit against a mock 20 times larger"
    )
    add_plot_argument(parser, "the corner plot and any residuals")


def run(args: argparse.Namespace) -> None:
    """Print the three fits and the anchor."""
    settings = {"bounds": fitting.bounds_from(args), **fitting.sampler_settings(args)}
    if args.plot:
        check_plot(args.plot)
    like = fitting.read_likelihood(args.file, args, "dual")
    comparison = compare_models(like, args.seed, **settings)
    fits, truth, tests = comparison.results, like.catalog.truth, {}
    with Report(comparison, args.json) as report:
        if truth:
            values = ", ".join(f"{name} = {value:g}" for name, value in truth.items())
            report.add(f"The mock's truth: {values}", truth=dict(truth))
        if args.goodness:
            for model, result in fits.items():
                tests[model] = goodness_of_fit(like.replace(model=model), result, result.seed)
            text = "\n".join(test.summary() for test in tests.values())
            report.add(text, goodness={model: test.to_dict() for model, test in tests.items()})
    if args.plot:
        others = {"corner": plots.plot_corner(fits, truth=truth)}
        if tests:
            others["residuals"] = plots.plot_residuals(tests)
        data = plots.plot_data(like.catalog, fits, selection=like.selection, truth=truth)
        save_figures(args.plot, data, others)
