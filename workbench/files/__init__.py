"""Users' files as data: OpenDSS scripts, tables, cases and profiles. Runs no engine."""

from workbench.files._masters import SeveralMasters
from workbench.files._model import UNRATED_A, Events, Model, commands_at, rated
from workbench.files._script import read_commands, read_script
from workbench.files._sources import Source, bundled, default_catalogue, located, read_source
from workbench.files._syntax import Token, quoted, split
from workbench.files._tabular.catalogue import Catalogue, Conductor, TransformerSize, read_catalogue
from workbench.files._tabular.feeder import read_frames
from workbench.files._tabular.headings import choices
from workbench.files._tabular.reading import Column, Columns, Reading
from workbench.files._tabular.script import HEADERS
from workbench.files._text import MAX_BYTES
from workbench.files._time.profiles import (
    Profile,
    clear_sky,
    hourly,
    made_up_day,
    measured,
    read_profile,
)
from workbench.files._writing import PathLike, csv_bytes, workbook, write_file

__all__ = [
    "HEADERS",
    "MAX_BYTES",
    "UNRATED_A",
    "Catalogue",
    "Column",
    "Columns",
    "Conductor",
    "Events",
    "Model",
    "PathLike",
    "Profile",
    "Reading",
    "SeveralMasters",
    "Source",
    "Token",
    "TransformerSize",
    "bundled",
    "choices",
    "clear_sky",
    "commands_at",
    "csv_bytes",
    "default_catalogue",
    "hourly",
    "located",
    "made_up_day",
    "measured",
    "quoted",
    "rated",
    "read_catalogue",
    "read_commands",
    "read_frames",
    "read_profile",
    "read_script",
    "read_source",
    "split",
    "workbook",
    "write_file",
]
