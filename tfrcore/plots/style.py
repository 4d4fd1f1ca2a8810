"""What the figures share: the canvas, colours, labels and legends."""

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any, TypeVar

from tfrcore.data.observables import gamma_to_magnitude
from tfrcore.errors import InputError
from tfrcore.model.parameters import PARAMETERS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for text that a user supplied
TRUTH_STYLE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.0}
WIDTH_LABEL = r"$\log_{10} W$ (km/s)"
MASS_LABEL = r"$\log_{10} M_b$ ($M_\odot$)"

# The paper's blue, red and green, in shades that the colour-blind can tell apart.
_MODEL_COLOURS = {"forward": "#0072B2", "inverse": "#D55E00", "dual": "#009E73"}
_OTHER_COLOURS = ("#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F", "#332288", "#882255")


def require_matplotlib() -> None:
    """Raise an `InputError` that names the extra to install, if figures cannot be drawn."""
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"Figures need Matplotlib ({error}): install the plot extra, "
            'with pip install ".[plot]" in a clone of tfrcore.'
        ) from error


def new_figure(width: float, height: float) -> "Figure":
    """Return an empty figure of a size in inches, which pyplot knows nothing of."""
    require_matplotlib()
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=120, layout="constrained")


def by_label(given: T | Iterable[T] | Mapping[str, T]) -> dict[str, T]:
    """Return one result or several as a dict, by their own labels or else by model."""
    if isinstance(given, Mapping):
        return {str(label): item for label, item in given.items()}
    labelled: dict[str, T] = {}
    items: Iterable[Any] = given if isinstance(given, Iterable) else [given]
    for item in items:
        label = getattr(item, "model", "fit")
        labelled[f"{label} {len(labelled) + 1}" if label in labelled else label] = item
    return labelled


def colours(labels: Iterable[str]) -> list[str]:
    """Return a colour for each label. A model has the same one in every figure."""
    others = cycle(_OTHER_COLOURS)
    return [_MODEL_COLOURS.get(label) or next(others) for label in labels]


def parameter_label(name: str) -> tuple[str, dict[str, Any]]:
    """Return a parameter's axis label and text properties: its symbol, or else its plain name."""
    if name in PARAMETERS and PARAMETERS[name].label != name:
        return PARAMETERS[name].label, {}
    return name, PLAIN


def add_legend(where: Any, handles: Mapping[str, Any], **placing: Any) -> None:
    """Add a legend of plain text to a figure or axes."""
    # Matplotlib hides labels that start with an underscore, so the text goes in afterwards.
    legend = where.legend(
        list(handles.values()), ["label"] * len(handles), frameon=False, **placing
    )
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set(text=label, **PLAIN)


def mass_axis(axes: Any, quantity: str) -> None:
    """Label a y axis that holds ``m + d``, as absolute magnitudes if that is what it measures."""
    if quantity == "mass":
        axes.set_ylabel(MASS_LABEL)
        return
    from matplotlib.ticker import MultipleLocator

    axes.yaxis.set_major_locator(MultipleLocator(0.4))  # whole magnitudes
    axes.yaxis.set_major_formatter(lambda value, _: f"${gamma_to_magnitude(value):.0f}$")
    axes.set_ylabel("absolute magnitude")
