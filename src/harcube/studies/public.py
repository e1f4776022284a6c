"""Applies `[data.public]`, the tables for public datasets, without taking a class from the user's own."""

from collections.abc import Sequence

from harcube.signals.catalogue import Catalogue
from harcube.studies.study import Data


def is_public(catalogue: Catalogue, data: Data) -> bool:
    """Whether it is a published or simulated dataset, or is listed in `data.public.sources`."""
    listed = data.public.sources if data.public else ()
    return bool(catalogue.credit) or catalogue.format == "simulated" or catalogue.name in listed


def with_public_tables(data: Data, catalogues: Sequence[Catalogue]) -> Data:
    """`data` with the entries of `[data.public]` that fit these sources, below its own entries.

    An activity of the user's own recordings is taken out of the public tables, for every source. It keeps
    its label, and the public recordings of that name join it.
    """
    if (public := data.public) is None:
        return data
    recorded: set[str] = set()
    own: set[str] = set()
    for catalogue in catalogues:
        renames = data.labels.get(catalogue.name, {})
        recorded |= {renames.get(activity, activity) for activity in catalogue.activities}
        if not is_public(catalogue, data):
            own |= set(catalogue.activities) - renames.keys()
    free = recorded - own - {member for members in data.merge.values() for member in members}
    merge = {name: [m for m in members if m in free] or [name] for name, members in public.merge.items()}
    present = recorded | merge.keys() | {catalogue.name for catalogue in catalogues}
    coarse = {name: classes for name, classes in public.coarse.items() if name in present - own}
    # The weight of a class such as walking holds beside public data. That of a part of a class does not.
    reclaimed = own & {*public.coarse, *(member for members in public.merge.values() for member in members)}
    is_weighed = data.union and any(is_public(catalogue, data) for catalogue in catalogues)
    weights = {name: w for name, w in public.weights.items() if is_weighed and name in present - reclaimed}
    tables = {"merge": merge | data.merge, "coarse": coarse | data.coarse, "weights": weights | data.weights}
    return data.model_copy(update=tables)
