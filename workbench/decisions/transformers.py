"""The size of each transformer, and its fixed tap."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from workbench._errors import InputError, within
from workbench.decisions.prices import catalogue_of, notes_on, price_of
from workbench.engine.plans import Context, Decision, Encoding, Offer, Offers, Row, as_list, named
from workbench.feeder import FixedTap, LargerTransformer, Nameplate, base_of
from workbench.files import Catalogue, TransformerSize


@dataclass(frozen=True)
class Transformers(Decision):
    """A larger unit in place of some transformers. Its figure is `cost`.

    Its windings, its per-unit impedance and its normal rating over its nameplate stay as they are.

    catalogue: each size's price by its kVA, as {45: 9000, 75: 12000}; or a table, file or workbook
        with the columns kva and cost, and perhaps phases. By default it is ours, whose prices are
        indicative.
    transformers: those that may change; by default all but the regulators.
    """

    catalogue: Any = None
    transformers: Sequence[str] | None = None

    def _pose(self, context: Context) -> Encoding:
        catalogue, offers = self._catalogue(), []
        for branch, plate in _chosen(context, self.transformers):
            sizes = [
                size
                for size in catalogue.transformers
                if size.kva > plate.kva and size.phases in (0, branch.element.phase_count)
            ]
            sizes_kva = tuple(size.kva for size in sizes)
            work = LargerTransformer(branch.dss, branch.Index, plate, branch.rating_a, sizes_kva)
            rows = [
                _row("transformer", branch, was_kva=plate.kva, kva=size.kva, cost=size.cost)
                for size in sizes
            ]
            offers += [Offer(branch.branch, [work], rows)] if sizes else []
        if not offers and context.helpful is None:
            raise InputError(
                "The catalogue has no size that is larger than a transformer of today. Add one, "
                "or leave wb.Transformers out."
            )
        encoding = Offers("transformer", offers)
        encoding.notes = notes_on(catalogue)
        return encoding

    def _catalogue(self) -> Catalogue:
        if not isinstance(self.catalogue, Mapping):
            return catalogue_of(self.catalogue, "transformers")
        sizes = [
            TransformerSize(
                within("a size in kVA", kva, 0), within(f"the cost of {kva} kVA", cost, 0)
            )
            for kva, cost in self.catalogue.items()
        ]
        return Catalogue(transformers=tuple(sorted(sizes)))


@dataclass(frozen=True)
class TransformerTaps(Decision):
    """The fixed tap of some transformers' primaries. Its figure is `cost`.

    pu: the taps on offer; by default the usual five. One below 1 raises the secondary's voltage.
    cost: of each change: a number, or a table of prices. By default ours, which is indicative.
    transformers: those that may change; by default all but the regulators.
    """

    pu: Any = (0.95, 0.975, 1.0, 1.025, 1.05)
    cost: Any = None
    transformers: Sequence[str] | None = None

    def _pose(self, context: Context) -> Encoding:
        taps_pu = sorted({within("pu", tap, 0.8, 1.2) for tap in as_list(self.pu)})
        (cost, notes), offers = price_of(self.cost, "tap"), []
        records = context.network.records
        for branch, plate in _chosen(context, self.transformers):
            distances = [records[bus].distance_ohm for bus in branch.buses]
            is_fed = [records[bus].feeding == branch.Index for bus in branch.buses]
            primary = min(range(len(is_fed)), key=lambda at: (is_fed[at], distances[at]))
            was_pu = plate.taps[primary]
            others = [pu for pu in taps_pu if not math.isclose(pu, was_pu, abs_tol=1e-6)]
            others.sort(key=lambda pu: abs(pu - was_pu))
            work = FixedTap(branch.dss, branch.Index, primary + 1, (was_pu, *others))
            rows = [
                _row("transformer tap", branch, was_tap_pu=was_pu, tap_pu=pu, cost=cost)
                for pu in others
            ]
            offers += [Offer(branch.branch, [work], rows)] if others else []
        if not offers and context.helpful is None:
            raise InputError(f"pu={self.pu!r} has no tap but today's. Give others, such as 0.975.")
        encoding = Offers("transformer_tap", offers)
        encoding.notes = notes
        return encoding


def _chosen(context: Context, names: Sequence[str] | None) -> list[tuple[Any, Nameplate]]:
    base, usable, reasons = base_of(context.feeder), {}, {}
    for branch in base.network.branches.itertuples():
        if branch.kind != "transformer":
            reasons[branch.branch] = f"it is a {branch.kind}"
        elif branch.dss in base.regulated:
            reasons[branch.branch] = "a RegControl moves its tap"
        elif not branch.closed:
            reasons[branch.branch] = "it is out of service"
        else:
            usable[branch.branch] = branch
    if names is None and context.helpful is not None and not usable:
        return []
    chosen = [usable[name] for name in named("transformers", names, usable, "transformer", reasons)]
    if context.helpful is not None:
        helpful = {run[0] for run in context.helpful}
        chosen = [one for one in chosen if one.Index in helpful]
    with base.solved() as dss:
        return [(one, Nameplate.read(dss, one.dss)) for one in chosen]


def _row(action: str, branch: Any, **figures: float) -> Row:
    ends = {"from_bus": branch.from_bus, "to_bus": branch.to_bus}
    return {"action": action, "branch": branch.branch, **ends, **figures}
