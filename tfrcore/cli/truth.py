"""The fit of a mock, beside the parameters that it was drawn with."""

import numpy as np
from scipy.special import chdtrc

from tfrcore.cli.output import Report
from tfrcore.fitting import FitResult, Maximum
from tfrcore.likelihood import Likelihood
from tfrcore.model.parameters import PARAMETERS


def add_truth(
    report: Report, like: Likelihood, best: FitResult | Maximum, only: tuple[str, ...] = ()
) -> None:
    """Add each free parameter's offset from the truth, if the catalogue has one."""
    truth = like.catalog.truth
    if not truth:
        return
    names = [name for name in best.names if name in truth and name in (only or best.names)]
    width = max([10, *map(len, names)])
    lines = [f"{'parameter':<{width}}{'fit':>10}{'truth':>10}   difference"]
    for name in names:
        if isinstance(best, FitResult):
            value, error = best.median[name], np.ptp(best.interval(name)) / 2
        else:
            value, error = best.values[name], best.errors[name]
        offset = f"{(value - truth[name]) / error:+.1f} sigma" if error else ""
        style = ">10.2e" if 0 < error < 1e-4 and abs(value) < 0.01 else ">10.4f"
        lines.append(f"{name:<{width}}{value:{style}}{truth[name]:{style}}{offset:>13}")
    if not only and len(names) == len(best.names):
        lines.append(
            "The differences are correlated. Together, chance gives larger ones with "
            f"p = {_joint_chance(like, best):.2g}."
        )
    report.add("\n".join(lines), truth=dict(truth))


def _joint_chance(like: Likelihood, best: FitResult | Maximum) -> float:
    """Test the truth by its likelihood ratio to the best point found."""
    if isinstance(best, FitResult):
        values, highest = dict(best.median), float(best.log_prob.max())
    else:
        values, highest = dict(best.values), best.log_likelihood
    for name in best.names:
        values[name] = like.catalog.truth[name]
        if name in ("sigma_m", "sigma_w"):  # a zero scatter lies just outside the prior
            values[name] = max(values[name], PARAMETERS[name].bounds[0])
    deficit = highest - like([values[name] for name in like.names])
    return float(chdtrc(len(best.names), 2 * max(deficit, 0)))
