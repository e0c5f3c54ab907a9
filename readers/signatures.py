"""The first bytes of formats that people have, but that cannot be read, and what to do then."""

_CONVERT, _UNPACK = "save it as CSV or Parquet", "unpack it, and name the table inside"
_AS = f"{_CONVERT}, as with"
OTHER_FORMATS = {
    rb"PK\x03\x04": ("a zip archive", _UNPACK),
    rb"\xfd7zXZ\x00": ("an xz file", "unpack it, or compress it with gzip"),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard file", "unpack it, or compress it with gzip"),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[ \x00]": ("an archive", _UNPACK),
    rb"\x80[\x02-\x05]": ("a Python pickle", f"loading one runs code, so {_CONVERT}"),
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*": ("a SAS file", f"{_AS} pandas.read_sas"),
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00": ("a Stata file", f"{_AS} export delimited"),
    rb"\$FL[23]": ("an SPSS file", f"{_AS} pandas.read_spss"),
    rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]": ("an R file", f"{_AS} write.csv"),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", f"{_AS} writetable"),
    rb"\x89HDF": ("an HDF5 file", _CONVERT),
    rb"SQLite format 3\x00": ("an SQLite database", "export the table as CSV"),
    rb"Obj\x01": ("an Avro file", _CONVERT),
    rb"ORC[\x00-\x08\x11-\x1f]": ("an ORC file", _CONVERT),
    rb"%PDF-": ("a PDF document", "copy its table into a spreadsheet"),
    rb'\s*(\[\s*)?\{\s*"': ("JSON", f"{_AS} pandas.read_json"),
    rb"(?i)\s*<(\?xml|!doctype|html)": (
        "HTML or XML",
        f"if it is the table that you meant, {_CONVERT}",
    ),
}
