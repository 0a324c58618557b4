"""Colours that the colour-blind can tell apart."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

# Okabe and Ito's palette. The first two, a blue and an orange, also differ in grey.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
MARKERS = "osD^v<>p"
_UNDECIDED = "#F2F2F2"


def colour(number: int) -> str:
    return PALETTE[number % len(PALETTE)]


def of_opinions(opinions: int) -> "Colormap":
    """A map from each opinion to its colour. Beyond the palette, they are shades on one scale."""
    matplotlib = import_extra("matplotlib", "plot")
    if opinions > len(PALETTE):
        return matplotlib.colormaps["viridis"].resampled(opinions)
    return import_extra("matplotlib.colors", "plot").ListedColormap(PALETTE[:opinions])


def between_two_opinions() -> "Colormap":
    """A map from the mean opinion, between 0 and 1, to a colour."""
    scale = import_extra("matplotlib.colors", "plot").LinearSegmentedColormap
    return scale.from_list("opinion", [PALETTE[0], _UNDECIDED, PALETTE[1]])


def by_likeliest(chances: np.ndarray) -> np.ndarray:
    """For `chances` [node, opinion], the likeliest one's colour, paler for a narrower lead."""
    second, first = np.sort(chances, axis=1)[:, -2:].T
    lead = (first - second)[:, None]
    undecided = import_extra("matplotlib.colors", "plot").to_rgba_array(_UNDECIDED)
    full = of_opinions(chances.shape[1])(chances.argmax(axis=1))
    return np.clip(lead * full + (1 - lead) * undecided, 0, 1)
