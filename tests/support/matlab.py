"""Writing MATLAB files, of version 7.3 as MATLAB lays it out, and a small matRad workspace.

A dict is a struct, a list of dicts an array of structs, and an array of objects a cell array.
"""

import itertools

import h5py
import numpy as np
from scipy.io import savemat
from scipy.sparse import csc_array, issparse

_NAMES = itertools.count()
HEADER = b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(124) + b"\x00\x02IM"
CT = {"x": np.arange(-7.0, 8, 2), "y": np.arange(0.0, 12, 2), "z": np.arange(0.0, 15, 3)}
DOSE = {"x": np.arange(-6.7, 7, 3), "y": np.arange(0.2, 11, 3), "z": np.arange(-4.0, 12, 5)}
BOXES = {
    "PTV": ((-3, 3), (2, 8), (3, 9)),
    "Spinal cord": ((1, 7), (0, 4), (0, 12)),
    "Body": ((-7, 7), (0, 10), (0, 12)),
    "Marker": ((-5, -5), (2, 2), (0, 0)),
}
"""The first and last CT voxel centre of each structure along x, y and z."""
BEAM_NUMBERS = np.array([1, 1, 2, 2, 2, 1, 3])
ANGLES = [(200, 0), (40, 0), (40, 350)]


def cells(*rows):
    array = np.empty((len(rows), len(rows[0])), dtype=object)
    for index in np.ndindex(array.shape):
        array[index] = rows[index[0]][index[1]]
    return array


def in_box(grid, box, slack=(0, 0, 0)):
    """A box's mask, flattened as MATLAB flattens a cube of (y, x, z)."""
    inside = [
        (low - extra <= centres) & (centres <= high + extra)
        for centres, (low, high), extra in zip(np.meshgrid(*grid.values()), box, slack, strict=True)
    ]
    return np.all(inside, axis=0).ravel(order="F")


def workspace(dose_grid=DOSE):
    voxels = np.prod([len(axis) for axis in dose_grid.values()])
    random = np.random.default_rng(0)
    dose = random.random((voxels, 7)) * (random.random((voxels, 7)) < 0.6)
    objective = cells([{"className": "SquaredOverdosing", "penalty": 1.0}])
    ranks = {"PTV": 2, "Spinal cord": 1, "Body": 3, "Marker": 3}
    structures = [
        [
            *(float(number), name, "OAR"),
            cells([np.flatnonzero(in_box(CT, box))[:, None] + 1.0]),
            {"Priority": float(ranks[name])},
            np.empty((0, 0)) if name == "Spinal cord" else objective,
        ]
        for number, (name, box) in enumerate(BOXES.items())
    ]
    rays = [{"rayPos_bev": np.array([5.0 * ray, 0, -ray])} for ray in range(3)]
    return {
        "dij": {
            "physicalDose": cells([csc_array(dose), csc_array(2 * dose)]),
            "beamNum": BEAM_NUMBERS[:, None] * 1.0,
            "rayNum": np.array([[1.0, 2, 1, 1, 2, 3, 2]]).T,
            "ctGrid": _grid(CT),
            "doseGrid": _grid(dose_grid),
        },
        "cst": cells(*structures),
        "stf": [{"gantryAngle": 1.0 * g, "couchAngle": 1.0 * c, "ray": rays} for g, c in ANGLES],
        "pln": {"numOfFractions": 4.0},
    }


def _grid(axes):
    resolution = {name: centres[1] - centres[0] for name, centres in axes.items()}
    dimensions = np.array([len(axes[name]) for name in "yxz"], dtype=float)
    return {**axes, "resolution": resolution, "dimensions": dimensions}


def save(path, variables, version):
    """Version 5 is uncompressed, and 7 compressed."""
    if version != 7.3:
        savemat(path, _for_scipy(variables), do_compression=version == 7)
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _write(file, name, value)
    with path.open("r+b") as stream:
        stream.write(HEADER)
    return path


def _for_scipy(value):
    if isinstance(value, dict):
        return {field: _for_scipy(each) for field, each in value.items()}
    if not isinstance(value, list):
        return value
    array = np.empty((1, len(value)), [(field, object) for field in value[0]])
    for index, struct in enumerate(value):
        array[0, index] = tuple(_for_scipy(struct).values())
    return array


def _write(parent, name, value):
    kind = "double"
    if isinstance(value, dict):
        node, kind = parent.create_group(name), "struct"
        for field, each in value.items():
            _write(node, field, each)
    elif isinstance(value, list):
        node, kind = parent.create_group(name), "struct"
        for field in value[0]:
            _references(node, field, cells([struct[field] for struct in value]))
    elif issparse(value):
        node = parent.create_group(name)
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["jc"] = value.indptr.astype(np.uint64)
        if value.nnz:
            node.create_dataset("data", data=value.data, compression="gzip")
            node.create_dataset("ir", data=value.indices.astype(np.uint64), compression="gzip")
    elif isinstance(value, str):
        codes = np.frombuffer(value.encode("utf-16-le"), np.uint16)
        node, kind = parent.create_dataset(name, data=codes[:, None]), "char"
    elif (array := np.atleast_2d(value)).dtype == object:
        node, kind = _references(parent, name, array), "cell"
    elif array.size:
        node = parent.create_dataset(name, data=array.T)
    else:
        node = parent.create_dataset(name, data=np.array(array.shape, np.uint64))
        node.attrs["MATLAB_empty"] = np.uint8(1)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def _references(parent, name, array):
    pool = parent.file.require_group("#refs#")
    dataset = parent.create_dataset(name, array.T.shape, h5py.ref_dtype)
    for index in np.ndindex(array.shape):
        dataset[index[::-1]] = _write(pool, f"r{next(_NAMES)}", array[index]).ref
    return dataset
