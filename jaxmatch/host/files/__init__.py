"""Reads a pair of table files into aligned arrays, and writes the restored table.

Bad input raises a `ValueError` whose one line names the cause. Nothing here imports JAX.
"""

from jaxmatch.host.files.atomic import atomic_write
from jaxmatch.host.files.formats import TABLE_SUFFIXES, check_output
from jaxmatch.host.files.pair import Pair, frame_pair, load_pair
from jaxmatch.host.files.restored import write_reordered_columns, write_restored
from jaxmatch.host.files.table import TooManyRows
from jaxmatch.host.files.write import write_table

__all__ = [
    "TABLE_SUFFIXES",
    "Pair",
    "TooManyRows",
    "atomic_write",
    "check_output",
    "frame_pair",
    "load_pair",
    "write_reordered_columns",
    "write_restored",
    "write_table",
]
