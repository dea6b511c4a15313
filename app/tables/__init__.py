"""The one reader of tables: CSV, TSV, gzip and xlsx, as people and historians save them."""

from app.tables.options import ReadOptions
from app.tables.records import Batch, LimitError, ReadLimits, ReadReport, Rejection, Wanted
from app.tables.table import Table

__all__ = [
    "Batch",
    "LimitError",
    "ReadLimits",
    "ReadOptions",
    "ReadReport",
    "Rejection",
    "Table",
    "Wanted",
]
