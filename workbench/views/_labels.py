"""Labels on a map, each where it covers the least."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from workbench.views._style import BLUE, GREY

_SIZE_PT = 8
_SIDES = [(1, -1), (-1, -1), (-1, 1), (1, 1), (0, -1), (0, 1), (1, 0), (-1, 0)]
_GAPS_PT = (5, 14, 26, 40, 56)
_ON_A_LINE, _ON_TEXT, _OUTSIDE = 3.0, 1.0, 200.0  # for a point of line; a square point; a label


def place_labels(axes: Axes, labels: Mapping[tuple[float, float], str], lines: np.ndarray) -> None:
    """labels: by their places. lines: [branch, point, 2], which they should keep off."""

    def in_points(places: np.ndarray) -> np.ndarray:
        return axes.transData.transform(places) * 72 / axes.figure.dpi

    along = np.linspace(0, 1, 8)[:, None, None, None]
    drawn = in_points((lines[:, :-1] + along * np.diff(lines, axis=1)).reshape(-1, 2))
    frame = axes.bbox.get_points() * 72 / axes.figure.dpi
    taken = [np.zeros((2, 2))]
    for name in axes.texts:
        corner = in_points(np.array(getattr(name, "xy", (0, 0)))) + np.array([4, 2])
        taken.append(np.array([corner, corner + _extent(name.get_text())]))

    for place, text in labels.items():
        point, extent, options = in_points(np.array(place)), _extent(text), []
        for gap in _GAPS_PT:
            for side in np.array(_SIDES):
                centre = point + side * (gap + extent / 2)
                box = np.array([centre - extent / 2, centre + extent / 2])
                options.append((_covered(box, drawn, np.array(taken), frame) + gap / 8, gap, box))
        _, gap, box = min(options, key=lambda option: option[0])
        taken.append(box + np.array([[-3], [3]]))  # so that two do not read as one
        leader = {"arrowstyle": "-", "color": GREY, "lw": 0.6, "shrinkA": 0, "shrinkB": 3}
        axes.annotate(
            text,
            place,
            tuple(box.mean(axis=0) - point),
            textcoords="offset points",
            ha="center",
            va="center",
            size=_SIZE_PT,
            color=BLUE,
            parse_math=False,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.5},
            arrowprops=leader if gap > _GAPS_PT[0] else None,
        )


def _extent(text: str) -> np.ndarray:
    rows = text.split("\n")
    return _SIZE_PT * np.array([0.6 * max(map(len, rows)), 1.2 * len(rows)])


def _covered(box: np.ndarray, drawn: np.ndarray, taken: np.ndarray, frame: np.ndarray) -> float:
    on_lines = ((drawn > box[0] - 2) & (drawn < box[1] + 2)).all(axis=1).sum()
    shared = np.minimum(taken[:, 1], box[1]) - np.maximum(taken[:, 0], box[0])
    is_outside = (box[0] < frame[0]).any() or (box[1] > frame[1]).any()
    on_text = shared.clip(0).prod(axis=1).sum()
    return float(_ON_A_LINE * on_lines + _ON_TEXT * on_text + _OUTSIDE * is_outside)
