"""Pictures of who holds which opinion."""

import textwrap
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import real
from .._base.extras import import_extra
from .._base.types import RealsLike
from .._network.network import Network
from .._process.starts import MAX_OPINION
from .._process.temporal import AnyNetwork
from .._results.estimates import Estimate
from .._results.runs import Chain, Ensemble
from .._results.steady import SteadyState
from . import _colours
from ._axes import axes_or_new
from ._layout import Pixels, Points, Positions, as_drawn, in_order_of_nodes, lay_out

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

MAX_FRAMES = 500
_FRAME_MILLISECONDS = 100
_ROUNDING = 1e-4  # by which a chance may lie outside [0, 1], and chances may miss a sum of 1

# The area of a node's dot, in square points: this much in all, within limits for each.
_AREA_OF_ALL_DOTS = 9000
_DOT_AREAS = (1, 160)
_EDGES_AT_FULL_STRENGTH = 300  # with more, each is fainter
_TITLE_WIDTH = 55  # characters


def opinions(
    net: AnyNetwork,
    state: ArrayLike | Mapping[Hashable, float] | Estimate | SteadyState,
    *,
    positions: Positions | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The network, with each node coloured by its opinion or by its mean opinion.

    A square lattice is drawn as an image, of up to 4 million nodes. It is recognised if its labels
    are pairs (row, column), or number its cells row by row. Any other network gets a layout from
    networkx, which is limited to 3,000 nodes and 200,000 edges. With `positions` it may have
    100,000 nodes. Directions and weights are not shown.

    The first eight opinions have colours that the colour-blind can tell apart. If there are more,
    all are shades on one scale.

    Args:
        net: The network. A temporal one is drawn as its aggregate.
        state: An opinion for each node, in order or by label. Floats between 0 and 1 are mean
            opinions. Chances `[node, opinion]` are drawn too, and so are the `mean_state` of a
            `SteadyState` and any other `Estimate` of these. Among three opinions or more, a node
            then has the colour of its likeliest, which is paler for a narrower lead.
        positions: Two coordinates for each node, in order or by label, as networkx's layouts give.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the network is too large or annealed, or `state` does not fit it.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        jv.plot.opinions(net, jv.exact.stationary(net, jv.Voter(), zealots={0: 1, 33: 0}))
        ```
    """
    network = as_drawn(net)
    estimate = state.mean_state if isinstance(state, SteadyState) else state
    doubt = estimate.note if isinstance(estimate, Estimate) else None
    given = estimate.value if isinstance(estimate, Estimate) else estimate
    values = _checked_state(network, given)
    layout = lay_out(network, positions)

    ax = axes_or_new(ax)
    paint = _canvas(ax, layout)
    if values.ndim == 2:
        paint(_colours.by_likeliest(values))
        _add_key(ax, values.shape[1], "likeliest opinion")
    elif values.dtype.kind == "f":
        scale = _colours.between_two_opinions()
        paint(scale(values))
        _add_bar(ax, scale, (0, 1), "mean opinion")
    else:
        paint(_add_key(ax, values.max() + 1, "opinion")(values))
    if doubt:
        ax.set_title(textwrap.fill(f"In doubt: {doubt}", _TITLE_WIDTH), fontsize="medium")
    return ax


def animation(
    net: AnyNetwork,
    states: ArrayLike | Chain | Ensemble,
    times: RealsLike | None = None,
    *,
    positions: Positions | None = None,
    ax: "Axes | None" = None,
) -> "FuncAnimation":
    """The opinions of one chain as they change, each frame drawn as by `opinions`.

    In a notebook, the result plays if it is the last value of a cell. Elsewhere, use its `save`.

    Args:
        net: The network. A temporal one is drawn as its aggregate.
        states: The opinions `[time, node]`, at up to 500 times. Or a chain that was run with
            `save_at` and `observe=lambda state: state`; or an ensemble of such, whose first chain
            is shown.
        times: The time of each frame, for its title. A chain has its own.
        positions: Two coordinates for each node, as in `opinions`.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        A Matplotlib animation.

    Raises:
        ValueError: If the network is too large or annealed, or `states` do not fit it.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        runs = jv.simulate(net, jv.Voter(), key=0, chains=1, save_at=[0, 5], observe=lambda s: s)
        jv.plot.animation(net, runs).save("voter.gif", writer="pillow")
        ```
    """
    network = as_drawn(net)
    frames, titles = _frames(network, states, times)
    layout = lay_out(network, positions)
    ax = axes_or_new(ax)
    paint = _canvas(ax, layout)
    colours = _add_key(ax, frames.max() + 1, "opinion")

    def show(frame: int) -> None:
        paint(colours(frames[frame]))
        ax.set_title(titles[frame])

    from ._movie import Movie

    show(0)
    figure = ax.figure.figure  # the whole one, if the axes are in a part
    return Movie(figure, show, len(frames), interval=_FRAME_MILLISECONDS)  # type: ignore[arg-type]


def _frames(
    net: Network, states: ArrayLike | Chain | Ensemble, times: RealsLike | None
) -> tuple[np.ndarray, list[str]]:
    """The opinions [frame, node], and each frame's title."""
    if isinstance(states, Chain | Ensemble):
        path = states.trajectory
        if path is None or not hasattr(path.observed, "shape"):
            raise ValueError("To animate a chain, run it with save_at and observe=lambda s: s.")
        times = path.times if times is None else times
        states = path.observed[0] if isinstance(states, Ensemble) else path.observed

    frames = np.asarray(states)
    if frames.shape[1:] != (net.num_nodes,) or not frames.size or not _are_opinions(frames):
        raise ValueError(
            f"states must be the opinions 0, 1, ... of the {net.num_nodes:,} nodes at some times, "
            f"with the shape [time, node]. These have the shape {frames.shape}."
        )
    check_frames(len(frames))
    if times is None:
        return frames.astype(int), [f"frame {frame}" for frame in range(len(frames))]
    moments = real(times, "times", ndim=1)
    if len(moments) != len(frames):
        raise ValueError(f"There are {len(frames):,} states, but {len(moments):,} times.")
    return frames.astype(int), [f"time {moment:.4g}" for moment in moments]


def check_frames(frames: int) -> None:
    if frames > MAX_FRAMES:
        raise ValueError(f"An animation is limited to {MAX_FRAMES} times, not {frames:,}.")


def _are_opinions(values: np.ndarray) -> bool:
    if values.dtype.kind not in "biuf":
        return False
    return bool(np.all((values >= 0) & (values < MAX_OPINION) & (values == np.floor(values))))


def _checked_state(net: Network, state: object) -> np.ndarray:
    """Opinions as integers, means of two opinions as floats, or the chances of more."""
    values = in_order_of_nodes(net, state, "state")
    fits = values.shape[:1] == (net.num_nodes,) and values.dtype.kind in "biuf"
    if fits and values.ndim == 1 and _are_opinions(values):
        return values.astype(int)

    if fits and np.all((values >= -_ROUNDING) & (values <= 1 + _ROUNDING)):
        chances = np.clip(values.astype(float), 0, 1)
        if chances.ndim == 1:
            return chances
        has_opinions = chances.ndim == 2 and chances.shape[1] > 1
        if has_opinions and np.allclose(chances.sum(axis=1), 1, atol=_ROUNDING):
            return chances[:, 1] if chances.shape[1] == 2 else chances

    fault = f"the shape {values.shape}. From several chains or times, pick one, or take their mean"
    if fits and values.ndim == 1:
        fault = f"values from {values.min():g} to {values.max():g}. A spin of -1 is 0 here"
    raise ValueError(
        f"state must give each of the {net.num_nodes:,} nodes an opinion 0, 1, ..., or a mean "
        f"between 0 and 1, or chances that add up to 1. This one has {fault}."
    )


def _canvas(ax: "Axes", layout: Pixels | Points) -> Callable[[np.ndarray], None]:
    """Draws the network, and returns the function that gives its nodes their colours."""
    ax.set_axis_off()
    if isinstance(layout, Pixels):
        image = ax.imshow(np.zeros((*layout.nodes.shape, 4)), interpolation="antialiased")
        return lambda colours: image.set_data(colours[layout.nodes])

    places, edges = layout
    strength = min(np.sqrt(_EDGES_AT_FULL_STRENGTH / max(len(edges), 1)), 1)
    lines = import_extra("matplotlib.collections", "plot").LineCollection
    ax.add_collection(lines(places[edges], colors="0.55", linewidths=0.7, alpha=strength, zorder=1))
    area = np.clip(_AREA_OF_ALL_DOTS / len(places), *_DOT_AREAS)
    outline = np.sqrt(area) / 20  # so that a pale node shows against the paper
    across, up = places.T
    dots = ax.scatter(across, up, s=area, edgecolors="0.2", linewidths=outline, zorder=2)
    ax.set_aspect("equal", adjustable="datalim")
    return lambda colours: dots.set_facecolor(colours)  # type: ignore[arg-type]


def _add_key(ax: "Axes", opinions: int, label: str) -> "Colormap":
    """Shows which colour stands for which opinion, and returns that map."""
    opinions = max(int(opinions), 2)
    colours = _colours.of_opinions(opinions)
    _add_bar(ax, colours, (-0.5, opinions - 0.5), label, whole=True)
    return colours


def _add_bar(
    ax: "Axes", colours: "Colormap", ends: tuple[float, float], label: str, whole: bool = False
) -> None:
    scale = import_extra("matplotlib.cm", "plot").ScalarMappable(cmap=colours)
    scale.set_clim(*ends)
    ticks = import_extra("matplotlib.ticker", "plot").MaxNLocator(integer=True) if whole else None
    ax.figure.colorbar(scale, ax=ax, label=label, ticks=ticks, shrink=0.6)
