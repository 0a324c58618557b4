"""`jaxvoter simulate --animate`: one more chain, as a GIF."""

import functools
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._base.extras import import_extra
from .._network.temporal.network import TemporalNetwork
from .._process.temporal import AnyNetwork
from .._results.runs import Ensemble
from ..plot._layout import as_drawn, why_too_large
from ..plot._opinions import animation, check_frames
from .inputs import check_outputs, even_times

_FRAMES = 61
_FIGURE_SIZE = (5.5, 4.8)  # in inches


def check(args: Namespace, net: AnyNetwork) -> None:
    """Find out before the work that there can be no animation."""
    import_extra("matplotlib", "plot")
    if Path(args.animate).suffix.lower() != ".gif":
        raise ValueError(f"--animate {args.animate} needs the ending .gif.")
    check_outputs([args.network, args.state_file], args.animate, None)
    check_frames(len(args.save_at or ()))
    reason = why_too_large(as_drawn(net))
    if reason:
        raise ValueError(reason)


def save(
    args: Namespace, net: AnyNetwork, simulate: Callable[..., Ensemble], horizon: float | None
) -> None:
    """Show a chain at the times of --save-at, or else until it ends or reaches the `horizon`."""
    method = "forward" if args.method == "dual" else args.method
    one_chain = functools.partial(simulate, chains=1, max_time=horizon, progress=False)
    times = args.save_at
    if times is None:
        # Observing a chain does not change it, so a first run tells when the second will end.
        first = one_chain(method=method, final_state=True)
        method = first.method
        (end,) = first.time if first.frozen_at is None else np.minimum(first.time, first.frozen_at)
        # The last frame is a little later, or rounding might leave out the last change.
        last = min(float(end) * (1 + 1 / _FRAMES), horizon or np.inf)
        if isinstance(net, TemporalNetwork) and not net.repeat:
            last = min(last, net.period)
        times = even_times(args, last, _FRAMES)
    runs = one_chain(method=method, save_at=times, observe=lambda state: state)

    figure = import_extra("matplotlib.figure", "plot").Figure(_FIGURE_SIZE)
    animation(net, runs, ax=figure.subplots()).save(args.animate, writer="pillow")
