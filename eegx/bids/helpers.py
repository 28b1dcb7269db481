"""What converters share: tables and text as people save them, channel names, and the wording of errors."""

from eegx._tables.people import person
from eegx._tables.reading import DELIMITERS, MISSING_CELLS, Row, column_name, fact_columns, read_table
from eegx._tables.text import (
    decimal_mark,
    decode_text,
    encoding_of,
    is_undecoded,
    looks_numeric,
    parse_number,
    printable,
    read_limited,
)
from eegx._utils.lists import comparable_label
from eegx._utils.npy import read_npy
from eegx._utils.paths import local_path
from eegx._utils.quiet import quiet_mne
from eegx.bids.events import RESERVED
from eegx.bids.sources import read_stretch
from eegx.cube.channels import (
    channel_kind,
    channel_kinds,
    is_clock,
    is_site,
    numbered_rows,
    standard_name,
    standard_names,
)
from eegx.cube.schema import POLARITIES, STORE_IN_BIDS, WORK_FOLDER, natural_key
from eegx.errors import counted, listing, missing_path, suggestion, unknown_name

__all__ = [
    "DELIMITERS",
    "MISSING_CELLS",
    "POLARITIES",
    "RESERVED",
    "STORE_IN_BIDS",
    "WORK_FOLDER",
    "Row",
    "channel_kind",
    "channel_kinds",
    "column_name",
    "comparable_label",
    "counted",
    "decimal_mark",
    "decode_text",
    "encoding_of",
    "fact_columns",
    "is_clock",
    "is_site",
    "is_undecoded",
    "listing",
    "local_path",
    "looks_numeric",
    "missing_path",
    "natural_key",
    "numbered_rows",
    "parse_number",
    "person",
    "printable",
    "quiet_mne",
    "read_limited",
    "read_npy",
    "read_stretch",
    "read_table",
    "standard_name",
    "standard_names",
    "suggestion",
    "unknown_name",
]
