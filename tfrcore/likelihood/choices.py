"""What `auto` goes by: the method that suits a catalogue, and the work in a call."""

from tfrcore.data.catalog import Catalog
from tfrcore.errors import InputError
from tfrcore.likelihood.assembly import grid_obstacle, has_errors
from tfrcore.model.definition import Model
from tfrcore.model.selection import MassLimit

# Galaxies, below which the direct method is as quick: if they are still, and if they move.
_FEWEST_FOR_GRID, _FEWEST_MOVING = 500, 4000
_ENTRIES = 4000  # that a typical table needs, however many galaxies it serves
_DEAR = 5  # plain galaxies for the price of one whose integrals are nested


def choose_method(method: str, catalog: Catalog, model: Model) -> str:
    """Return ``"direct"`` or ``"grid"``, or refuse a method that cannot be used."""
    if method not in ("auto", "direct", "grid"):
        raise InputError(f"There is no method {method!r}: use 'auto', 'direct' or 'grid'.")
    obstacle = grid_obstacle(catalog, model)
    if method == "grid" and obstacle:
        raise InputError(f"The grid method cannot be used, as {obstacle}: use 'direct' or 'auto'.")
    if method != "auto":
        return method
    moving = bool(model.galaxies(catalog)[1])
    # The inverse model's direct sums cost less than to weigh moving galaxies onto a table.
    if obstacle or (moving and model.kind == "inverse"):
        return "direct"
    return "direct" if len(catalog) < (_FEWEST_MOVING if moving else _FEWEST_FOR_GRID) else "grid"


def work(method: str, catalog: Catalog, model: Model) -> int:
    """Return roughly what a vector costs, in direct sums for one galaxy of a plain model."""
    relation = model.relation(model.typical)
    dear = relation.dimming or relation.view or not isinstance(model.selection_on_mass, MassLimit)
    # With errors, even a dear model's grid sums every numerator.
    if method == "direct" or (dear and has_errors(model.galaxies(catalog)[0])):
        return len(catalog) * (_DEAR if dear else 1)
    # The convolutions of a plain table take less time than a launch and a copy take a device.
    return min(len(catalog), _ENTRIES) * _DEAR if dear else 0
