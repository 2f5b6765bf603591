"""Users' files as data: OpenDSS scripts, tables and profiles. Runs no engine."""

from workbench.files._masters import SeveralMasters
from workbench.files._model import UNRATED_A, Model
from workbench.files._profiles import Profile, clear_sky, hourly, made_up_day, read_profile
from workbench.files._script import read_commands, read_script
from workbench.files._sources import bundled, read_source
from workbench.files._syntax import Token, quoted, split
from workbench.files._tables import HEADERS, read_frames, read_workbook
from workbench.files._text import MAX_BYTES
from workbench.files._writing import PathLike, csv_bytes, workbook, write_file

__all__ = [
    "HEADERS",
    "MAX_BYTES",
    "UNRATED_A",
    "Model",
    "PathLike",
    "Profile",
    "SeveralMasters",
    "Token",
    "bundled",
    "clear_sky",
    "csv_bytes",
    "hourly",
    "made_up_day",
    "quoted",
    "read_commands",
    "read_frames",
    "read_profile",
    "read_script",
    "read_source",
    "read_workbook",
    "split",
    "workbook",
    "write_file",
]
