"""How a format says which picture suits each of its products. `satarc report` draws it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Quicklook:
    """The picture that sums up a product."""

    kind: Literal["image", "map", "series", "profile"]
    """A profile shows a variable in colour, against time and the variable `against`."""
    variables: str
    """Names with spaces between. A series shows all that the store has; the other kinds, the first."""
    log: bool = False
    """Whether to use a logarithmic scale where the values span several decades."""
    colours: str = "viridis"
    """The name of a matplotlib colour map."""
    at: Mapping[str, int] = field(default_factory=dict)
    """Where to cut the dimensions that the picture has no room for; elsewhere, at 0."""
    across: str = ""
    """The dimension that gives a series its lines."""
    labels: tuple[str, ...] = ()
    """Of the positions along `across`."""
    quantity: str = ""
    """What to call the values, where their `long_name` will not do."""
    rows_upwards: bool = False
    """Whether the first row of an image belongs at the bottom."""
    aspect: float = 1
    """For an image without a grid mapping: how many units of `x` span the angle of one unit of `y`."""
    against: str = ""
    """The variable on the vertical axis of a profile."""
    limits: tuple[float, float] | None = None
    """The part of that axis to show."""
    fallback: "Quicklook | None" = None
    """The picture for a store that has no values for this profile."""
