"""Writers of the files that other programs make."""

import io
import struct

import h5py
import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet


def saved(save, *arguments, **settings):
    save(file := io.BytesIO(), *arguments, **settings)
    return file.getvalue()


def _put_as_matlab(group, name, value):
    """A dict is a struct and a list a cell."""
    if isinstance(value, dict):
        inner = group.create_group(name)
        for field, each in value.items():
            _put_as_matlab(inner, field, each)
        return inner
    if isinstance(value, list):
        store = group.file.require_group("#refs#")
        refs = [_put_as_matlab(store, f"r{len(store)}", each).ref for each in value]
        return group.create_dataset(name, data=np.array([refs], h5py.ref_dtype))
    stored = np.ascontiguousarray(np.transpose(value))
    if stored.dtype.kind == "c":
        stored = stored.view([("real", float), ("imag", float)])
    dataset = group.create_dataset(name, data=stored)
    dataset.attrs["MATLAB_class"] = np.bytes_("double")
    return dataset


def matlab_73(**variables):
    """HDF5 behind MATLAB's header, with each array's axes reversed as MATLAB has them."""
    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as stored:
        for name, value in variables.items():
            _put_as_matlab(stored, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(512) + file.getvalue()[512:]


def matlab_string(name):
    """A v5 variable of the opaque class, which is how a string or a table is saved."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    flags, texts = element(6, struct.pack("<II", 17, 0)), (name.encode(), b"MCOS", b"string")
    return element(14, flags + b"".join(element(1, text) for text in texts) + element(14, b""))


def hdf5(arrays):
    with h5py.File(file := io.BytesIO(), "w") as stored:
        stored.update(arrays)
    return file.getvalue()


def octave(name, value):
    """A dict is a struct and a list a cell."""
    if isinstance(value, dict):
        head = f"scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n"
        body = "".join(octave(*field) for field in value.items())
    elif isinstance(value, list):
        head = f"cell\n# rows: 1\n# columns: {len(value)}\n"
        body = "".join(octave("<cell-element>", each) for each in value)
    elif isinstance(value, str):
        head, body = f"sq_string\n# elements: 1\n# length: {len(value)}\n", value + "\n"
    else:
        head = "complex " * np.iscomplexobj(value) + "matrix\n"
        if value.ndim == 2:
            head, rows = head + "# rows: {}\n# columns: {}\n".format(*value.shape), value
        else:
            head += f"# ndims: {value.ndim}\n {' '.join(map(str, value.shape))}\n"
            rows = value.reshape(-1, 1, order="F")
        show = (lambda v: f"({v.real},{v.imag})") if np.iscomplexobj(value) else str
        body = "".join(f" {' '.join(map(show, row))}\n" for row in rows.tolist())
    return f"# name: {name}\n# type: {head}{body}\n\n"


def prompt(name, matrix, factor, block):
    """As MATLAB shows it with format long: ``block`` columns at a time."""
    text, width = (
        f">> {name}\n\n{name} =\n\n" + f"   {factor:.1e} *\n\n" * bool(factor != 1),
        len(matrix[0]),
    )
    for start in range(0, width, block):
        end = min(start + block, width)
        if block < width:
            text += (
                f"  Columns {start + 1} through {end}\n\n"
                if end > start + 1
                else f"  Column {end}\n\n"
            )
        rows = (matrix[:, start:end] / factor).tolist()
        text += "".join("   " + "   ".join(map(str, row)) + "\n" for row in rows) + "\n"
    return text


def xlsx(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def parquet(header, rows):
    table = pyarrow.table([list(column) for column in zip(*rows, strict=True)], list(header))
    return saved(lambda file: pyarrow.parquet.write_table(table, file))
