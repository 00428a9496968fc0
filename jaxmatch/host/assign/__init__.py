"""Exact linear assignment on squared differences."""

from jaxmatch.host.assign.neighbours import nearest_rows
from jaxmatch.host.assign.solve import assign

__all__ = ["assign", "nearest_rows"]
