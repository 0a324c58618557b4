"""An animation that shows itself in a notebook. Only import this once Matplotlib is known."""

import sys

from matplotlib.animation import FuncAnimation


class Movie(FuncAnimation):
    """Matplotlib's own shows itself only if one of its global settings is changed."""

    def _repr_html_(self) -> str:
        page = self.to_jshtml(default_mode="loop")
        if "matplotlib.pyplot" in sys.modules:  # or the notebook would add a still picture
            sys.modules["matplotlib.pyplot"].close(self._fig)  # type: ignore[attr-defined]
        return page
