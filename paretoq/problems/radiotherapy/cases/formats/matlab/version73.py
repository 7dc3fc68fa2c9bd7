"""The container of MATLAB's version 7.3, which is HDF5.

HDF5 can point into other files, by links and by datasets that are stored elsewhere. MATLAB
writes none of these, and all are refused.
"""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from paretoq.problems.radiotherapy.cases.checks import REAL_KINDS
from paretoq.problems.radiotherapy.cases.formats.matlab.value import Cells, Content, Lazy, Sparse

MAX_COMPRESSION = 1100
"""Deflate cannot shrink data by more. A dataset that claims to is a few bytes that fill memory."""
SMALL_BYTES = 2**20
CLASS = "MATLAB_class"


def variables(file: Path) -> dict[str, Lazy]:
    """The file stays open for as long as any value refers to it."""
    root = h5py.File(file, "r", locking=False)
    return {name: partial(_member, root, name) for name in root if not name.startswith("#")}


def _member(group: h5py.Group, name: str) -> Content:
    return _decode(_child(group, name))


def _referent(file: h5py.File, reference: h5py.Reference) -> Content:
    return _decode(_inside(file[reference]))


def _child(group: h5py.Group, name: str) -> Any:
    if "/" in name or not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"'{name}' is missing, or is a link, which is not followed")
    return _inside(group[name])


def _inside(node: Any) -> Any:
    if isinstance(node, h5py.Dataset):
        storage = node.id.get_create_plist()
        if storage.get_layout() == h5py.h5d.VIRTUAL or storage.get_external_count():
            raise ValueError("a dataset is stored in another file, which is not read")
        if node.nbytes > MAX_COMPRESSION * node.id.get_storage_size() + SMALL_BYTES:
            raise ValueError("a dataset lacks its data")
    return node


def _decode(node: Any) -> Content:
    kind = np.bytes_(node.attrs.get(CLASS, b"")).decode("latin-1")
    if "MATLAB_object_decode" in node.attrs:
        return None
    if isinstance(node, h5py.Group):
        return _sparse(node) if "MATLAB_sparse" in node.attrs else _structs(node)
    if node.attrs.get("MATLAB_empty"):
        return "" if kind == "char" else np.empty((0, 0))
    if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
        return Cells(node.shape[::-1], _referents(node))
    if node.dtype.kind not in REAL_KINDS:
        return None
    array = np.asarray(node[()]).T
    if kind == "char":
        return array.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
    return array


def _referents(references: h5py.Dataset) -> list[Lazy]:
    return [partial(_referent, references.file, each) for each in references[()].ravel()]


def _sparse(group: h5py.Group) -> Sparse | None:
    height, starts = int(group.attrs["MATLAB_sparse"]), _child(group, "jc")[()].ravel()
    if starts[0]:
        raise ValueError("a sparse matrix does not start at its first entry")
    if not starts[-1]:
        return Sparse(height, np.empty(0), np.empty(0, int), starts)
    values, rows = _child(group, "data"), _child(group, "ir")
    if values.ndim != 1 or rows.ndim != 1:
        raise ValueError("the entries of a sparse matrix are no vectors")
    return Sparse(height, values, rows, starts) if values.dtype.kind in REAL_KINDS else None


def _structs(group: h5py.Group) -> Content:
    """In an array of structs, each field is a dataset of references that has no class."""
    fields = list(group)
    first = _child(group, fields[0]) if fields else None
    if not isinstance(first, h5py.Dataset) or CLASS in first.attrs or first.dtype.kind != "O":
        return {field: partial(_member, group, field) for field in fields}
    columns = [_referents(_child(group, field)) for field in fields]
    structs = [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]
    if len(structs) == 1:
        return structs[0]
    return Cells(first.shape[::-1], [each.copy for each in structs])
