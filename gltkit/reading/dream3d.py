"""The HDF5 files of DREAM.3D 6 and of DREAM3D-NX.

Version 6 keeps an image's geometry in a group `_SIMPL_GEOMETRY`, and NX in attributes. Users
rename every other group, so the whole file is searched.
"""

from typing import Any, BinaryIO

import numpy as np

from gltkit.reading.images import Image, check_shape, choose_array

# NX's other unit that occurs, the metre, is what it records when nobody has chosen one.
_UNITS = {5: "nm", 6: "µm", 7: "mm", 8: "cm"}
_FIELDS = ["DIMENSIONS", "SPACING", "ORIGIN"]


def read_dream3d(file: BinaryIO, array: str | None) -> Image:
    import h5py

    try:
        with h5py.File(file, "r") as root:
            datasets: list[Any] = []
            root.visititems(
                lambda _, item: datasets.append(item) if isinstance(item, h5py.Dataset) else None
            )
            return _image(datasets, array)
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"it is cut short, or no valid DREAM.3D file ({error}).") from None


def _image(datasets: list[Any], asked: str | None) -> Image:
    arrays = {}
    for dataset in datasets:
        if dataset.dtype.kind in "iu" and (geometry := _geometry_above(dataset)):
            shape = tuple(int(count) for count in geometry[0][::-1])
            if dataset.shape in (shape, (*shape, 1)):
                arrays[dataset.name.lstrip("/")] = dataset, shape, geometry
    if not arrays:
        raise ValueError(
            "it is an HDF5 file, but holds no labels on an image geometry of DREAM.3D."
        )
    name = choose_array(list(arrays), asked)
    dataset, shape, (_, size, origin, unit) = arrays[name]
    check_shape("it", shape)
    # By way of its digits, 0.8 in single precision is 0.8 again.
    size, origin = (np.asarray(values).astype(str).astype(float) for values in (size, origin))
    return Image(dataset[()].reshape(shape), size, unit, 0, origin=origin, array=name)


def _geometry_above(item: Any) -> list[Any]:
    """The counts, voxel size, origin and unit of the image that an array belongs to, if any."""
    while item.name != "/":
        item = item.parent
        if "_SPACING" in item.attrs:
            unit = _UNITS.get(int(np.ravel(item.attrs.get("Units", 0))[0]), "")
            return [*(item.attrs[f"_{field}"] for field in _FIELDS), unit]
        if "_SIMPL_GEOMETRY/SPACING" in item:
            return [*(item[f"_SIMPL_GEOMETRY/{field}"][()] for field in _FIELDS), ""]
    return []
