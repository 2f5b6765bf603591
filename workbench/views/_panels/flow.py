"""The power-flow panel: move the load, and click to add banks and plants or to work switches."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import Any, NamedTuple

import traitlets

from workbench._errors import ConvergenceError, InputError
from workbench.feeder import Feeder, base_of
from workbench.planning import Preview, Result, load_sentence, loss_sentence, what_if
from workbench.views._html import Table, classes
from workbench.views._language import say
from workbench.views._live.explorer import COLOURINGS
from workbench.views._live.scene import Glance, State
from workbench.views._panels import controls
from workbench.views._panels.answer import Answer
from workbench.views._panels.calls import Call, Question, Values, study_call
from workbench.views._panels.chooser import Source
from workbench.views._panels.frame import Extras, Panel, Tool
from workbench.views._panels.shown import Picked, Shown, rows_of, shown
from workbench.views._panels.switching import WORK_A_SWITCH, switches_of


class _Kind(NamedTuple):
    """Equipment that a click places. Its controls hold the last one, and all those before."""

    option: str
    bus: str
    size: str
    earlier: str
    usual: int  # the size that a click gives while the slider is at 0


_BANKS = _Kind("kvar_per_phase", "bus", "kvar", "banks", 100)
_PLANTS = _Kind("pv_kw", "pv_bus", "kw", "plants", 500)


def flow_panel(feeder: Source = "ieee13") -> Panel:
    """A slider for the load, and clicks for banks, plants and switches; the map follows them.

    feeder: the one that it starts with, or its name or path.
    """
    own = {
        "load_scale": controls.load_scale(),
        "kvar": controls.slider("Capacitor (kvar a phase)", 0, 0, 1000, 25),
        "bus": controls.bus("Capacitor at bus"),
        "kw": controls.slider("PV plant (kW)", 0, 0, 5000, 50),
        "pv_bus": controls.bus("Plant at bus"),
        **{name: controls.Held() for name in ("banks", "plants", "open")},
    }
    previews = _Previews({name: own[name].step for name in ("load_scale", "kvar", "kw")})
    extras = Extras(
        live=lambda asked: True,
        start=_start,
        control_of={"kvar_per_phase": "kvar", "pv_kw": "kw"},
        buttons={"Back to the start": lambda asked: _start(asked.feeder) | {"load_scale": 1.0}},
        tools=[
            Tool("Click: place a bank", "bus", partial(_place, _BANKS)),
            Tool("Click: place a plant", "bus", partial(_place, _PLANTS)),
            WORK_A_SWITCH,
        ],
        switches=lambda feeder: switches_of(feeder)[0],
        glance=previews.glance,
        prepare=previews.prepare,
    )
    panel = Panel("Power flow", feeder, own, _plan, extras)
    # It stands for the map's own menu, and asks nothing.
    panel.controls["color"] = controls.choice("Colour by", COLOURINGS)
    traitlets.link((panel._answer, "color"), (panel.controls["color"], "value"))
    return panel


def _start(feeder: Feeder) -> Values:
    """No plan, with the sliders ready at the weakest bus."""
    sites, buses = base_of(feeder).network.sites(), feeder.solve().buses
    weakest = buses.set_index("bus").vmin_pu[sites].idxmin() if sites else ""
    nothing = {"kvar": 0, "kw": 0, "banks": (), "plants": (), "open": switches_of(feeder)[1]}
    return nothing | {"bus": weakest, "pv_bus": weakest}


def _place(kind: _Kind, asked: Question, bus: str) -> Values:
    # What stands at a mistyped bus is given up, and not moved to another.
    values = {
        other.size: 0
        for other in (_BANKS, _PLANTS)
        if not controls.has_bus(asked.feeder, asked[other.bus].strip())
    }
    sizes = _sizes(kind, asked)
    sizes = {at: size for at, size in sizes.items() if size and controls.has_bus(asked.feeder, at)}
    size = asked[kind.size] or kind.usual
    if sizes.pop(bus, None):  # a second click takes it away
        bus, size = sizes.popitem() if sizes else (bus, 0)
    return values | {kind.bus: bus, kind.size: size, kind.earlier: tuple(sizes.items())}


def _plan(asked: Question) -> Call:
    options = _options(asked)
    call = study_call(what_if, asked, options)
    code = f"{call.code}.after"
    if len(options) == 1:
        code = f"{asked.chosen.code}.solve(load_scale={asked['load_scale']})"
    return replace(call, show=lambda result: _show(result, asked, code))


def _sizes(kind: _Kind, asked: Question) -> dict[str, float]:
    """By bus, with the slider's own last."""
    last = asked[kind.bus].strip()
    earlier = {bus: size for bus, size in asked[kind.earlier] if bus != last}
    return earlier | ({last: asked[kind.size]} if last or asked[kind.size] else {})


def _options(asked: Question) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for kind in (_BANKS, _PLANTS):
        if sizes := {bus: size for bus, size in _sizes(kind, asked).items() if size}:
            options[kind.option] = sizes
    if set(asked["open"]) != set(switches_of(asked.feeder)[1]):
        options["open_branches"] = list(asked["open"])
    return options | {"load_scale": asked["load_scale"]}


def _show(result: Result, asked: Question, code: str) -> Shown:
    usual, flow, base = shown(result), result.after, asked.feeder.solve()
    load_scale, has_plan = asked["load_scale"], bool(len(result.plan))
    states: dict[str, State] = {}
    if load_scale != 1 or has_plan:
        states["Base case"] = base, None
    if load_scale != 1 and has_plan:
        states["Before"] = result.before, None
    states["Now"] = flow, result.plan
    rows = rows_of({title: own for title, (own, _) in states.items()})
    for title in rows.keys() - {"Base case"}:
        rows[title]["Load (× nominal)"] = f"{load_scale:g}"

    headline = usual.headline if has_plan else classes(flow)
    if load_scale != 1 and not has_plan:
        headline = f"{load_sentence(load_scale)} {loss_sentence(base, flow)} {headline}"
    buses = flow.buses[["bus", "phases", "vmin_pu", "vmax_pu", "unbalance_pct", "load_kw"]]
    branches = flow.branches[["branch", "from_bus", "to_bus", "kw", "loss_kw", "loading_pct"]]
    return replace(
        usual,
        headline=headline,
        states=states,
        rows=rows,
        picked=Picked(flow, code),
        blocks=[
            *usual.blocks,
            Table(buses, "Buses", buses.vmin_pu.argmin()),
            Table(branches, "Branches"),
        ],
    )


class _Previews:
    """The batch solver's answer for the sliders, while the places and the switches stay put."""

    def __init__(self, steps: dict[str, float]) -> None:
        self.steps, self.lock = steps, Lock()
        self.ready: tuple[Any, Preview, Glance] | None = None
        self.last: list[float] = []

    def _point(self, asked: Question) -> tuple[Any, list[float], dict[int, float]]:
        """What a preview is made for; its point; and each slider's step, by its place in that."""
        banks, plants = _sizes(_BANKS, asked), _sizes(_PLANTS, asked)
        point = [*banks.values(), *plants.values(), asked["load_scale"]]
        places = {
            "load_scale": len(point),
            "kvar": len(banks),
            "kw": (len(point) - 1) * bool(plants),
        }
        steps = {at - 1: self.steps[name] for name, at in places.items() if at}
        return (asked.feeder, (*banks,), (*plants,), asked["open"]), point, steps

    def prepare(self, asked: Question, answer: Answer) -> None:
        key, point, steps = self._point(asked)
        with self.lock, suppress(InputError, ConvergenceError):  # which the run reports
            if answer.scene and not (self.ready and self.ready[0] == key):
                feeder = _switched(key[0], key[3])
                preview = Preview(feeder, *key[1:3])
                preview(point, steps)
                if self.ready:
                    self.ready[1].close()
                self.ready = key, preview, Glance(answer.scene, feeder.solve(), preview.rated)
            self.last = point

    def glance(self, asked: Question, answer: Answer) -> bool:
        (key, point, steps), ready = self._point(asked), self.ready
        if not ready or ready[0] != key or len(self.last) != len(point):
            return False
        moving = {at: step for at, step in steps.items() if point[at] != self.last[at]}
        figures, self.last = ready[1](point, moving or steps), point
        if not figures.converged[0]:
            return False
        message, buffers = ready[2](figures)
        pu, loss_kw = figures.voltage_pu[0], figures.loss_kva[0].real
        text = f"Preview: the loss is {loss_kw:,.2f} kW, from {pu.min():.4f} to {pu.max():.4f} pu."
        actions = [
            {"action": action, "bus": bus}
            for action, kind in (("capacitor", _BANKS), ("pv", _PLANTS))
            for bus, size in _sizes(kind, asked).items()
            if size
        ]
        marks = ready[2].scene.marks(actions)
        answer.send({"do": "glance", "headline": say(text), "marks": marks, **message}, buffers)
        return True


def _switched(feeder: Feeder, opened: tuple[str, ...]) -> Feeder:
    if set(opened) == set(switches_of(feeder)[1]):
        return feeder
    return feeder.apply(what_if(feeder, open_branches=opened))
