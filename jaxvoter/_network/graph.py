"""networkx's `Graph` as a type to test against, without the time that importing networkx takes."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from networkx import Graph as Graph
else:

    class _Deferred(type):
        def __instancecheck__(cls, value: object) -> bool:
            # Nobody holds a graph unless networkx has been imported.
            return isinstance(value, getattr(sys.modules.get("networkx"), "Graph", ()))

    class Graph(metaclass=_Deferred):
        """Any networkx graph."""
