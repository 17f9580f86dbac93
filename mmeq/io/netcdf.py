"""NetCDF 4, written a chunk at a time."""

from pathlib import Path

import numpy as np

from mmeq.io.files import Output


def write_netcdf(output: Output, path: Path) -> None:
    import h5netcdf
    import h5py

    with h5netcdf.File(path, "w") as file:
        file.attrs.update(output.attrs)
        for name, spec, pieces in output.arrays:
            sizes = zip(spec.dims, spec.shape, strict=True)
            file.dimensions.update({dim: size for dim, size in sizes if dim not in file.dimensions})
            dtype = {"string": h5py.string_dtype(), "bool": "int8"}.get(spec.dtype, spec.dtype)
            packing = {
                "chunks": tuple(map(min, spec.chunks, spec.shape)),
                "compression": "gzip",
                "compression_opts": 1,
                "shuffle": True,
            }
            is_packed = spec.dims and all(spec.shape) and spec.dtype != "string"
            variable = file.create_variable(name, spec.dims, dtype, **packing if is_packed else {})
            for key, value in spec.attrs.items():
                variable.attrs[key] = np.array(value, dtype) if key == "flag_values" else value
            for region, values in pieces:
                variable[region] = values
