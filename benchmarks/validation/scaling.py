"""How the forward and inverse models' biases grow with the scatter that they leave out."""

import numpy as np

import tfrcore as tfr
from benchmarks.validation.common import RELATION, biases, header, likelihood, measured, row
from tfrcore.analysis import empirical_bias

LEFT_OUT = {"forward": ("sigma_w", 0.045), "inverse": ("sigma_m", 0.15)}  # as in sample C
MULTIPLES = np.array([1, 2, 3, 4, 5]) / 3
WIDE = {"gamma": (9.5, 11.5), "sigma_m": (0.001, 0.5), "sigma_w": (0.001, 0.2)}


def bias_at(model, scatter, n, seed):
    """Return the biases, with their errors, on sample C with the left-out scatter changed."""
    mock = tfr.simulate(n, seed, truth={LEFT_OUT[model][0]: scatter})
    like = likelihood(mock, model)
    bounds = {name: ends for name, ends in WIDE.items() if name in like.names}
    return biases(tfr.maximize(like, bounds=bounds), mock.truth)


def power_law(scatters, bias, error):
    """Return the exponent that fits biases by weighted least squares, and its standard error."""
    x, y = np.log(scatters), np.log(np.abs(bias))
    line, covariance = np.polyfit(x, y, 1, w=np.abs(bias) / error, cov="unscaled")
    return line[0], np.sqrt(covariance[0, 0])


def main(n=400_000):
    """Print each model's biases beside the paper's law, and the exponents."""
    for model, (name, usual) in LEFT_OUT.items():
        scatters, found = usual * MULTIPLES, []
        header(f"{model}: `{name}`", *(c for p in RELATION for c in (f"`{p}`", "paper's law")))
        for seed, scatter in enumerate(scatters, 1):
            found.append(bias_at(model, scatter, n, seed))
            pairs = zip(found[-1], empirical_bias(model, scatter), strict=True)
            row(f"{scatter:.3f}", *(c for b, law in pairs for c in (measured(*b), f"{law:+.3f}")))
        for part in (slice(None), slice(3), slice(2, None)):
            laws = (power_law(scatters[part], *b) for b in np.transpose(found[part], (1, 2, 0)))
            label = f"Exponent, {scatters[part][0]:.3f} to {scatters[part][-1]:.3f}"
            row(label, *(cell for law in laws for cell in (measured(*law, "-"), 1.8)))


if __name__ == "__main__":
    main()
