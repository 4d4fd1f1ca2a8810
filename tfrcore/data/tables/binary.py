"""The binary formats: FITS, HDF5, NumPy's and Parquet. Each reader gives a file's tables."""

import importlib.util
import zipfile
from typing import IO, Any

import numpy as np

from tfrcore.data.tables.objects import adopt
from tfrcore.data.tables.opening import check_rows, check_size, parsing, peek
from tfrcore.data.tables.table import Table
from tfrcore.errors import InputError


def read_fits(stream: IO[bytes], file: str) -> list[Table]:
    """Read the binary and ASCII tables of a FITS file."""
    from astropy.io import fits

    with parsing(file, "FITS"), fits.open(stream, memmap=False) as hdus:
        tables, size = [], 0
        for hdu in hdus:  # each header is checked before the data after it are passed over
            size += hdu.size
            check_size(size, file)
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and hdu.header["TFIELDS"]:
                check_rows(hdu.header["NAXIS2"], file)
                tables.append(adopt(_with_nulls(hdu), file))
        return tables


def _with_nulls(hdu: Any) -> Any:
    """Read a table, and mask the nulls that Astropy misses as it looks only at converted values."""
    from astropy.table import MaskedColumn
    from astropy.table import Table as AstropyTable

    stored = hdu.data.view(np.ndarray)
    named = list(zip(hdu.columns, (stored[field] for field in stored.dtype.names), strict=True))
    if hdu.header["XTENSION"] == "TABLE":  # of text, in which Astropy takes a blank for zero
        return {
            column.name: MaskedColumn(
                hdu.data[column.name],
                mask=np.isin(np.strings.strip(cells), [b"", str(column.null).strip().encode()]),
                unit=column.unit,
            )
            for column, cells in named
        }
    table = AstropyTable.read(hdu, unit_parse_strict="silent")
    for column, cells in named:
        if column.null is not None and column.name in table.colnames and cells.dtype.kind in "iu":
            mask = (cells == column.null) | np.ma.getmaskarray(table[column.name])
            table[column.name] = MaskedColumn(table[column.name], mask=mask)
    return table


def read_hdf5(stream: IO[bytes], file: str) -> list[Table]:
    """Read each dataset of records, and each group whose datasets are columns."""
    import h5py
    from astropy.io.misc.hdf5 import read_table_hdf5
    from astropy.table import Column

    with parsing(file, "HDF5"), h5py.File(stream, "r") as root:
        paths: list[str] = []
        root.visit(paths.append)  # which follows no links to other files
        arrays = {p: root[p] for p in paths if isinstance(root[p], h5py.Dataset) and root[p].ndim}
        check_size(sum(array.nbytes for array in arrays.values()), file)
        if any(array.external or array.is_virtual for array in arrays.values()):
            raise InputError(f"{file} links to data elsewhere: save it with its rows inside.")
        sources = []
        groups: dict[tuple[str, int], dict[str, Any]] = {}
        for path, array in arrays.items():
            if array.dtype.names:
                sources.append(read_table_hdf5(root, path))
            elif not path.endswith("__table_column_meta__"):
                group, _, name = path.rpartition("/")
                unit = array.attrs.get("unit", array.attrs.get("units"))
                column = Column(array[()], unit=unit.decode() if isinstance(unit, bytes) else unit)
                groups.setdefault((group, len(array)), {})[name] = column
        return [adopt(source, file) for source in (*sources, *groups.values())]


def read_numpy(stream: IO[bytes], file: str) -> list[Table]:
    """Read an .npy file of records, or an .npz file of records or columns, without pickle."""
    with parsing(file, "NumPy data"):
        if peek(stream, 2) == b"PK":
            check_size(sum(member.file_size for member in zipfile.ZipFile(stream).infolist()), file)
            stream.seek(0)
        try:
            loaded = np.load(stream, allow_pickle=False)
            arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            raise InputError(
                f"{file} holds pickled objects, which can run code and are never loaded: "
                "save text as fixed-width strings, or the table as CSV."
            ) from error
    records = [array for array in arrays.values() if array.dtype.names]
    columns = {name: array for name, array in arrays.items() if name and array.ndim}
    if not records and not columns:
        raise InputError(f"{file} has no names for its columns: save a record array.")
    return [adopt(source, file) for source in records or [columns]]


def read_parquet(stream: IO[bytes], file: str) -> list[Table]:
    """Read a Parquet file, if PyArrow is installed."""
    if importlib.util.find_spec("pyarrow") is None:
        raise InputError(f"{file} is a Parquet file, which needs PyArrow: pip install pyarrow.")
    from astropy.table import Table as AstropyTable
    from pyarrow import parquet, types

    with parsing(file, "Parquet"):
        content = parquet.ParquetFile(stream)
        check_rows(content.metadata.num_rows, file)
        if b"table_meta_yaml" in (content.schema_arrow.metadata or {}):  # Astropy's units and masks
            return [adopt(AstropyTable.read(stream, format="parquet"), file)]
        table, columns = content.read(), {}
        for name, cells in zip(table.column_names, table.columns, strict=True):
            filled = cells.fill_null(0) if types.is_integer(cells.type) else cells  # else floats
            columns[name] = np.ma.MaskedArray(filled.to_numpy(), cells.is_null().to_numpy())
        return [adopt(columns, file)]
