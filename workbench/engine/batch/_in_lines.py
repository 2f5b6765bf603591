"""What a plan may put in a line, as more rows and columns of the line's own block."""

from collections.abc import Sequence

import numpy as np

from workbench.feeder import Linear, NewRegulator, SeriesCapacitor

InLine = SeriesCapacitor | NewRegulator


def with_insertions(
    line: Linear, y: np.ndarray, pieces: Sequence[InLine], first_free: int
) -> tuple[np.ndarray, np.ndarray, list[tuple[InLine, list[int]]]]:
    """The columns, the [variant, row, column] blocks, and each winding's owner and entries.

    Each winding adds a row for its current. New columns are entries from `first_free` on.
    """
    blocks, windings = y, list[tuple[InLine, list[int]]]()
    for piece in sorted(pieces, key=lambda piece: isinstance(piece, NewRegulator)):
        free = first_free + blocks.shape[2] - len(line.refs)
        if isinstance(piece, NewRegulator):
            blocks, entries = _with_regulator(line, blocks, piece, free)
        else:
            blocks, entries = _with_capacitor(line, blocks, free)
        windings += [(piece, own) for own in entries]
    added = first_free + np.arange(blocks.shape[2] - len(line.refs))
    return np.append(line.refs, added), blocks, windings


def _with_capacitor(line: Linear, y: np.ndarray, free: int) -> tuple[np.ndarray, list[list[int]]]:
    """Each phase gets the voltage across its capacitor."""
    size, count = line.conductors, min(line.phases, 3)
    through = -y[:, :size, size:]
    drop = through[:, :, :count]
    currents = np.block([through, -through, -drop])[:, :count]
    blocks = np.block([[y, np.block([[-drop], [drop]])], [currents]])
    return blocks, [[line.refs[phase], 0, free + phase, 0] for phase in range(count)]


def _with_regulator(
    line: Linear, blocks: np.ndarray, regulator: NewRegulator, free: int
) -> tuple[np.ndarray, list[list[int]]]:
    """Each unit takes a series voltage off its conductor, and draws a shunt current."""
    first, count = regulator.terminal * line.conductors, len(regulator.units)
    live = [first + conductor for conductor, _ in regulator.units]
    blocks = np.block([blocks, -blocks[:, :, live]])
    blocks = np.block([[blocks], [blocks[:, live]]])
    shunts, entries = np.zeros((*blocks.shape[:2], count)), []
    for unit, (_, back) in enumerate(regulator.units):
        shunts[:, live[unit], unit] = -1
        if back is not None:
            shunts[:, first + back, unit] = 1
        ends = line.refs[live[unit]], 0 if back is None else line.refs[first + back]
        entries.append([*ends, free + unit, free + count + unit])
    return np.block([blocks, shunts]), entries
