"""The file formats, told apart by their content and never by their name.

To add one, write a module with ``recognizes(source) -> bool`` and
``open_table(source, request) -> FileTable``, and put it in ``_FORMATS``.
"""

from desq.readers.formats import delimited, excel, frames, npy, omnet, parquet
from desq.readers.request import Request
from desq.readers.source import Source
from desq.readers.table import FileTable
from desq.readers.text.encodings import opening_text
from desq.util.archive import is_archive
from desq.util.errors import InputError

_FORMATS = (parquet, npy, excel, omnet, delimited)  # the first that recognizes a file reads it
_FOREIGN = {
    "SQLite format 3": "an SQLite database (a study's store opens with desq study)",
    "\ufffdHDF": "an HDF5 file",
    "MATLAB ": "a MATLAB file",
    "%PDF": "a PDF document",
    "ARROW1": "an Arrow file",
    "\ufffd\x04\ufffd": "a pickle",
    "\ufffd\x05\ufffd": "a pickle",
    "X\n\0\0": "R data",
    "RDX": "R data",
    "PK\x03\x04": "a zip archive of several files",
    "<?xml": "XML",
    "<!DOCTYPE": "a web page",
    "<html": "a web page",
    "{": "JSON",
    "[{": "JSON",
}


def open_table(source: Source, request: Request) -> FileTable:
    if source.frame is not None:
        return frames.open_table(source.frame)
    if is_archive(source.head):
        raise InputError(f"{source.name} was saved by desq: open it with desq.load.")
    if source.head.startswith(b"version https://git-lfs"):
        raise InputError(f"{source.name} is only a Git LFS pointer: fetch it with 'git lfs pull'.")
    text = opening_text(source)
    foreign = next((kind for start, kind in _FOREIGN.items() if text.startswith(start)), None)
    for module in _FORMATS:
        is_export = module is omnet and omnet.is_export(source, request)
        if is_export or (not (foreign and module is delimited) and module.recognizes(source)):
            if request.sheet is not None and module is not excel:
                raise InputError(f"{source.name} has no sheets: drop {request.option('sheet')}.")
            return module.open_table(source, request)
    raise InputError(
        f"{source.name} is {foreign or 'binary data'}, which desq does not read: give CSV or "
        "other text, Excel, Parquet, .npy or an OMNeT++ .vec file."
    )
