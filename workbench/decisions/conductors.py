"""The conductor of each line."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from workbench._errors import InputError, within
from workbench.decisions.prices import catalogue_of, notes_on
from workbench.engine.plans import (
    Context,
    Decision,
    Encoding,
    Offer,
    Offers,
    Row,
    as_list,
    named,
    runs_of,
)
from workbench.feeder import LOW_VOLTAGE_KV, Network, base_of, new_conductors, some
from workbench.files import Conductor

_COUPLING = (
    "A new conductor keeps its line's capacitance, and its coupling too unless the catalogue has "
    "r0 and x0. A neutral that the model has as a conductor is replaced and paid for like a phase."
)


@dataclass(frozen=True)
class Conductors(Decision):
    """A new conductor for some lines, which then have its ampacity. Its figure is `cost`.

    catalogue: a table, file or workbook with the columns conductor, r_ohm_km, x_ohm_km, ampacity_a
        and cost_km, which is of one phase. It may have r0_ohm_km and x0_ohm_km, and a level of
        "low" or "medium" voltage. By default it is ours, whose prices are indicative.
    lines: those that may change; by default all that have a length. A list within it is one choice.
    keep: a line may stay as it is. False is for a new design, in which every line is bought.
    run_km: spans that follow one another and are alike are one choice, up to this length.
    """

    catalogue: Any = None
    lines: Sequence[str | Sequence[str]] | None = None
    keep: bool = True
    _: KW_ONLY
    run_km: float = 0.0

    def _pose(self, context: Context) -> Encoding:
        network, catalogue = context.network, catalogue_of(self.catalogue, "conductors")
        usable, reasons = _usable(network, catalogue.conductors)
        runs = self._runs(context, usable, reasons)
        base, offers = base_of(context.feeder), []
        with base.solved() as dss:
            for run in runs:
                suitable = _suitable(network, run[0], catalogue.conductors)
                works = new_conductors(dss, network, run, suitable)
                lines = network.branches.loc[run]
                rows = [_row(lines, conductor) for conductor in suitable]
                better = [_is_better(lines, conductor) for conductor in suitable]
                offers.append(Offer(lines.branch.iloc[0], works, rows, better))

        encoding = Offers("conductor", offers, self.keep)
        encoding.notes = (_COUPLING, *notes_on(catalogue))
        unmeasured = [name for name, reason in reasons.items() if reason == _NO_LENGTH]
        if unmeasured and self.lines is None:
            encoding.notes += (
                f"These lines have no length in km, so they were not offered: {some(unmeasured)}.",
            )
        return encoding

    def _runs(
        self, context: Context, usable: dict[str, int], reasons: dict[str, str]
    ) -> list[list[int]]:
        if not usable and context.helpful is None:
            raise InputError(
                "No line can take a conductor of the catalogue. Give the lines their lengths, "
                "with units, and check the catalogue's levels."
            )
        runs = [[row] for row in usable.values()]
        if self.lines is not None:
            folded = {name.casefold(): name for name in usable}
            runs = []
            for group in map(as_list, as_list(self.lines)):
                # `named` is slow on a large feeder, so it gets only what is not plain.
                names = [folded.get(str(name).casefold(), "") for name in group]
                names = (
                    names
                    if names and all(names)
                    else named("lines", group, usable, "line", reasons)
                )
                runs.append([usable[name] for name in names])
        rows = [row for run in runs for row in run]
        if len(set(rows)) < len(rows) or (self.lines is not None and not rows):
            raise InputError("lines is empty, or names a line twice. Name each line once.")

        single = {run[0] for run in runs if len(run) == 1}
        given = [run for run in runs if len(run) > 1]
        if context.helpful is not None and self.keep:
            helpful = ([row for row in run if row in single] for run in context.helpful)
            return [*given, *filter(None, helpful)]
        if within("run_km", self.run_km, 0):
            return [*given, *runs_of(context.network, single, self.run_km)]
        return runs


_NO_LENGTH = "it has no length in km, by which to price it"


def _usable(
    network: Network, conductors: Sequence[Conductor]
) -> tuple[dict[str, int], dict[str, str]]:
    """By name: each usable line's row, and the reason against each other branch."""
    usable, reasons = {}, {}
    for branch in network.branches.itertuples():
        if branch.kind != "line" or branch.switch:
            reasons[branch.branch] = f"it is a {'switch' if branch.switch else branch.kind}"
        elif not branch.closed or branch.element.opened:
            reasons[branch.branch] = "it is open"
        elif not branch.length_km > 0:
            reasons[branch.branch] = _NO_LENGTH
        elif not any(one.level in ("", _level(network, branch.from_bus)) for one in conductors):
            reasons[branch.branch] = "the catalogue has no conductor for its voltage"
        else:
            usable[branch.branch] = branch.Index
    return usable, reasons


def _level(network: Network, bus: str) -> str:
    base_kv = network.records[bus].base_kv
    return "low" if base_kv <= LOW_VOLTAGE_KV else "medium" if base_kv < 69 else "high"


def _suitable(network: Network, row: int, conductors: Sequence[Conductor]) -> tuple[Conductor, ...]:
    level = _level(network, network.branches.from_bus[row])
    return tuple(one for one in conductors if one.level in ("", level))


def _is_better(lines: Any, conductor: Conductor) -> bool:
    has_less_drop = conductor.z_ohm_km.real < 0.999 * lines.r_ohm.sum() / lines.length_km.sum()
    return bool(has_less_drop or (conductor.ampacity_a > lines.rating_a).any())


def _row(lines: Any, conductor: Conductor) -> Row:
    wires = [line.phase_count for line in lines.element]
    return {
        "action": "conductor",
        "branch": lines.branch.iloc[0],
        "from_bus": lines.from_bus.iloc[0],
        "to_bus": lines.to_bus.iloc[-1],
        "lines": ", ".join(lines.branch),
        "conductor": conductor.name,
        "length_km": float(lines.length_km.sum()),
        "rating_a": conductor.ampacity_a,
        "cost": round(float(conductor.cost_km * (lines.length_km @ wires)), 6),
    }
