"""A street as result.h5 stores it: a group for each table, and in that a dataset for each field."""

import math
from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.street import STREET_TABLES, Street, StreetField, fields_of

StreetTree = dict[str, dict[str, Any]]


def street_tree(street: Street) -> StreetTree:
    """A number that is not stated is NaN, and a list is text with spaces."""
    tree = {}
    for table in STREET_TABLES:
        if records := getattr(street, table):
            columns = zip(fields_of(table), zip(*records, strict=True), strict=True)
            tree[table] = {field.name: _stored(field, values) for field, values in columns}
    return tree


def street_from(tree: StreetTree) -> Street:
    tables: dict[str, Any] = {}
    for table, stored in tree.items():
        columns = [
            _restored(field, stored[field.name]) if field.name in stored else repeat(field.default)
            for field in fields_of(table)
        ]
        tables[table] = tuple(map(STREET_TABLES[table], *columns))
    return Street(**tables)


def _stored(field: StreetField, values: tuple[Any, ...]) -> tuple[str, ...] | Array:
    if field.kind is str:
        return values
    if field.kind is tuple:
        return tuple(map(" ".join, values))
    return np.array(values, bool if field.kind is bool else float)


def _restored(field: StreetField, column: Any) -> Sequence[Any]:
    if field.kind is str:
        return column
    if field.kind is tuple:
        return [tuple(text.split()) for text in column]
    return [None if math.isnan(value) else field.kind(value) for value in column.tolist()]
