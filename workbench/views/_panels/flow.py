"""The power-flow panel: move the load, and click to add banks and plants or to work switches."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import Any, NamedTuple

import traitlets

from workbench._errors import ConvergenceError, InputError
from workbench.feeder import Feeder, Flow, base_of
from workbench.planning import Preview, Result, what_if
from workbench.views._html import Table, classes
from workbench.views._language import say
from workbench.views._live.explorer import COLOURINGS
from workbench.views._live.scene import Glance
from workbench.views._panels import controls
from workbench.views._panels.answer import Answer, Shown, Tool, shown
from workbench.views._panels.calls import Call, study_call
from workbench.views._panels.chooser import Chooser, Source
from workbench.views._panels.frame import Extras, Panel, Values
from workbench.views._panels.switching import switches_of


class _Kind(NamedTuple):
    """Equipment that a click places. Its controls hold the last one, and all those before."""

    option: str
    bus: str
    size: str
    earlier: str


_BANKS = _Kind("kvar_per_phase", "bus", "kvar", "banks")
_PLANTS = _Kind("pv_kw", "pv_bus", "kw", "plants")


def flow_panel(feeder: Source = "ieee13") -> Panel:
    """A slider for the load, and clicks for banks, plants and switches; the map follows them.

    feeder: the one that it starts with, or its name or path.
    """
    chooser = Chooser(feeder)
    own = {
        "load_scale": controls.slider("Load (× nominal)", 1.0, 0.1, 2.0, 0.05),
        "kvar": controls.slider("Capacitor (kvar a phase)", 0, 0, 1000, 25),
        "bus": controls.bus("Capacitor at bus"),
        "kw": controls.slider("PV plant (kW)", 0, 0, 5000, 50),
        "pv_bus": controls.bus("Plant at bus"),
        "color": controls.choice("Colour by", COLOURINGS),  # the map has its own menu
        **{name: controls.Held() for name in ("banks", "plants", "open")},
    }
    controls.reveal(own, ("color",), False)
    previews = _Previews(chooser, own)

    def start() -> Values:
        sites, buses = base_of(chooser.feeder).network.sites(), chooser.feeder.solve().buses
        weakest = buses.set_index("bus").vmin_pu[sites].idxmin() if sites else ""
        opened = switches_of(chooser.feeder)[1]
        return {"bus": weakest, "pv_bus": weakest, "banks": (), "plants": (), "open": opened}

    def refit() -> None:
        for name, value in start().items():
            own[name].value = value

    def place(kind: _Kind, usual: int, bus: str) -> None:
        values = panel._values()
        sizes = {at: size for at, size in _sizes(kind, values).items() if size}
        size = values[kind.size] or usual
        if sizes.pop(bus, None):  # a second click takes it away
            bus, size = sizes.popitem() if sizes else (bus, 0)
        panel._set(**{kind.bus: bus, kind.size: size, kind.earlier: tuple(sizes.items())})

    def plan(values: Values) -> Call:
        chosen, options = chooser.feeder, _options(values, chooser.feeder)
        call, found = study_call(what_if, chooser, options), list[Result]()

        def run(progress: Any) -> Flow:
            found.append(call.run(progress))
            return found[0].after

        scale = f"load_scale={values['load_scale']}"
        code = f"{call.code}.after" if len(options) > 1 else f"{chooser.code}.solve({scale})"
        return Call(code, run, lambda _: _show(found[0], chosen))

    tools = [
        Tool("Click: place a bank", "bus", partial(place, _BANKS, 100)),
        Tool("Click: place a plant", "bus", partial(place, _PLANTS, 500)),
        Tool(
            "Click: work a switch",
            "switch",
            lambda name: panel._set(open=controls.flipped(own["open"].value, name)),
        ),
    ]
    extras = Extras(
        refit,
        buttons={"Back to the start": lambda: panel._set(**start(), kvar=0, kw=0)},
        tools=tools,
        switches=lambda: switches_of(chooser.feeder)[0],
        glance=previews.glance,
        prepare=previews.prepare,
    )
    panel = Panel("Power flow", chooser, own, plan, lambda _: True, extras)
    own["color"].unobserve(panel._moved, "value")
    traitlets.link((panel._answer, "color"), (own["color"], "value"))
    return panel


def _sizes(kind: _Kind, values: Values) -> dict[str, float]:
    """By bus, with the slider's own last."""
    last = values[kind.bus].strip()
    earlier = {bus: size for bus, size in values[kind.earlier] if bus != last}
    return earlier | ({last: values[kind.size]} if last or values[kind.size] else {})


def _options(values: Values, feeder: Feeder) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for kind in (_BANKS, _PLANTS):
        if sizes := {bus: size for bus, size in _sizes(kind, values).items() if size}:
            options[kind.option] = sizes
    if set(values["open"]) != set(switches_of(feeder)[1]):
        options["open_branches"] = list(values["open"])
    return options | {"load_scale": values["load_scale"]}


def _show(result: Result, feeder: Feeder) -> Shown:
    usual, flow = shown(result), result.after
    states = {"Base case": (feeder.solve(), None), "Now": (flow, result.plan)}
    buses = flow.buses[["bus", "phases", "vmin_pu", "vmax_pu", "unbalance_pct", "load_kw"]]
    branches = flow.branches[["branch", "from_bus", "to_bus", "kw", "loss_kw", "loading_pct"]]
    return replace(
        usual,
        headline=usual.headline if len(result.plan) else classes(flow),
        states={"Now": states["Now"]} if flow is feeder.solve() else states,
        blocks=[
            *usual.blocks,
            Table(buses, "Buses", buses.vmin_pu.argmin()),
            Table(branches, "Branches"),
        ],
    )


class _Previews:
    """The batch solver's answer for the sliders, while the places and the switches stay put."""

    def __init__(self, chooser: Chooser, own: dict[str, Any]) -> None:
        self.chooser, self.own, self.lock = chooser, own, Lock()
        self.ready: tuple[Any, Preview, Glance] | None = None
        self.last: list[float] = []

    def _point(self, values: Values) -> tuple[Any, list[float], dict[int, float]]:
        """What a preview is made for; its point; and each slider's step, by its place in that."""
        banks, plants = _sizes(_BANKS, values), _sizes(_PLANTS, values)
        point = [*banks.values(), *plants.values(), values["load_scale"]]
        places = {
            "load_scale": len(point),
            "kvar": len(banks),
            "kw": (len(point) - 1) * bool(plants),
        }
        steps = {at - 1: self.own[name].step for name, at in places.items() if at}
        return (self.chooser.feeder, (*banks,), (*plants,), values["open"]), point, steps

    def prepare(self, values: Values, answer: Answer) -> None:
        key, point, steps = self._point(values)
        with self.lock, suppress(InputError, ConvergenceError):  # which the run reports
            if answer.scene and not (self.ready and self.ready[0] == key):
                feeder = _switched(key[0], key[3])
                preview = Preview(feeder, *key[1:3])
                preview(point, steps)
                if self.ready:
                    self.ready[1].close()
                self.ready = key, preview, Glance(answer.scene, feeder.solve(), preview.rated)
            self.last = point

    def glance(self, values: Values, answer: Answer) -> bool:
        (key, point, steps), ready = self._point(values), self.ready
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
            for bus, size in _sizes(kind, values).items()
            if size
        ]
        marks = ready[2].scene.marks(actions)
        answer.send({"do": "glance", "headline": say(text), "marks": marks, **message}, buffers)
        return True


def _switched(feeder: Feeder, opened: tuple[str, ...]) -> Feeder:
    if set(opened) == set(switches_of(feeder)[1]):
        return feeder
    return feeder.apply(what_if(feeder, open_branches=opened))
