"""`estimate --plot`: the estimates as the stream grew, and a forecast of its distinct items."""

from streamamp_connectors._plot.curve import Curve
from streamamp_connectors._plot.figure import draw

__all__ = ["Curve", "draw"]
