"""The one rule for every table: a heading is a quantity and a unit, in English or Portuguese."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

_WORDS = {
    "": "per por in em of the do da at na",
    "ohm": "ohms omega",
    "mi": "mile miles milha milhas",
    "ft": "foot feet",
    "m": "meter meters metre metres metro metros",
    "a": "amp amps ampere amperes",
    "v": "volt volts",
    "w": "watt watts",
    "pct": "percent",
    "pu": "unit",
    "c": "degc celsius",
}
_SAME = {word: plain for plain, words in _WORDS.items() for word in words.split()}


def words(text: object) -> list[str]:
    plain = unicodedata.normalize("NFKD", str(text)).casefold()
    plain = plain.replace("ω", "ohm").replace("μ", "u").replace("%", " pct ")
    found = re.findall(r"[a-z0-9]+", re.sub(r"[\u0300-\u036f]", "", plain))
    inner = range(1, len(found) - 1)
    return [_SAME.get(w, w) for at, w in enumerate(found) if w != "de" or at not in inner]


def folded(text: object) -> str:
    """Without case, accents, signs and little words: 'Tensão da fonte' is 'tensaofonte'."""
    return re.sub("ohms?(per|por)?", "ohm", "".join(words(str(text).lstrip("%# ") or text)))


class Quantity(NamedTuple):
    name: str  # as users are shown it
    column: str  # where it goes, in that column's unit
    spellings: str  # a pattern, of the folded heading without its unit
    units: Mapping[str, float] = {}
    bare: str = ""  # the unit of a heading that gives none
    sure: bool = False  # that is no assumption


class Meaning(NamedTuple):
    quantity: Quantity
    unit: str = ""
    stem: str = ""
    rank: int = 0  # of two headings for one column, the lower is used
    assumed: bool = False


def _prefixed(unit: str) -> dict[str, float]:
    return {f"k{unit}": 1, f"M{unit}": 1e3, unit: 1e-3}


def _per_length(units: Mapping[str, float]) -> dict[str, float]:
    return {f"{u}/{length}": f / km for u, f in units.items() for length, km in _KM.items()}


_KM = {"km": 1, "m": 1e-3, "mi": 1.609344, "kft": 0.3048, "1000 ft": 0.3048, "ft": 0.0003048}
_PU, _OHM = {"pu": 1, "%": 0.01}, {"ohm": 1, "mohm": 1e-3}
_KV = {"kV": 1, "V": 1e-3, "kV LL": 1, "kV LN": 3**0.5, "V LL": 1e-3, "V LN": 3**0.5 / 1e3}
_US = {"uS": 1, "mS": 1e3, "S": 1e6}
_BUS = "(bus|busbar|node|barra|barramento|no|nodo|nd)"
_TAG = "(id|i|idx|index|n|no|nr|num|number|numero|name|nome|code|codigo)"
_LOAD = "((total|peak|nominal|base)?(load|demand|carga|demanda|consumo))"
_GIVEN = "(gen|generation|generated|geracao|gerada|dg|gd|pv)"
_LINE = "(branch|line|br|ramo|trecho|linha|section|edge|segment)"
_P = "(p|(active|real)(power)?|power|(pot|potencia)(ativa)?|ativa)"
_Q = "(q|reactive(power)?|(pot|potencia)?reativa)"
_VOLTS = "(v|u|voltage|tensao)"
_SOURCE = "(source|slack|fonte|substation|subestacao|root)"


def _power(name: str, column: str, spellings: str, unit: str, bare: str = "") -> list[Quantity]:
    return [
        Quantity(name, column, spellings, _prefixed(unit), bare or f"k{unit}"),
        Quantity(name, f"{column}_pu", spellings, {"pu": 1}),
    ]


def _load(part: str) -> str:
    there = f"(receiving(end)?{_BUS}?)?"
    return f"({_LOAD}?{there}{part}?|{part}(d|l|set|{_LOAD})|{part}{_LOAD}{part}){there}"


def _impedance(name: str, part: str, spellings: str) -> list[Quantity]:
    spellings = f"{_LINE}?({spellings})({part}|1|ij|total|{_LINE})?"
    return [
        Quantity(name, f"{part}_ohm", spellings, _OHM, "ohm"),
        Quantity(name, f"{part}_ohm_per_km", spellings, _per_length(_OHM)),
        Quantity(name, f"{part}_pu", spellings, _PU),
    ]


def _end(spellings: str, letter: str) -> str:
    return f"({spellings})(end)?{_BUS}?{_TAG}?|{_BUS}({spellings})|{letter}{_BUS}"


def _by_phase(name: str, column: str, part: str, unit: str) -> list[Quantity]:
    """P1 could be a load level, so a number needs its word, as in ph1."""
    found = []
    for number, phase in enumerate("abc", 1):
        tag = f"((ph|phase|fase)?{phase}|(ph|phase|fase){number})"
        head = f"{name} on phase {phase.upper()}", f"{phase}_{column}"
        stated = f"{_LOAD}?{part}(d|l|{_LOAD})?"
        found += [
            Quantity(*head, f"{stated}{tag}|{tag}{stated}", _prefixed(unit), f"k{unit}"),
            Quantity(*head, f"{_LOAD}?{tag}{_LOAD}?", _prefixed(unit)),
        ]
    return found


_LOADS = [
    *_power("active load", "kw", _load(_P), "W"),
    *_power("reactive load", "kvar", _load(_Q), "var"),
    *_power("apparent load", "kva", _load("(s|apparent(power)?|(potencia)?aparente)"), "VA"),
    Quantity("power factor", "pf", "pf|fp|fator(de)?potencia|cos(phi|fi)?(pf)?"),
    *_power(
        "capacitor",
        "capacitor_kvar",
        "qc|qcap|q?(shunt)?(cap|capacitors?|capacitores)(bank|size|q)?|banco(capacitor(es)?)?",
        "var",
    ),
    *_by_phase("active load", "kw", _P, "W"),
    *_by_phase("reactive load", "kvar", _Q, "var"),
]
_WIRE = "(conductors?|condutor(es)?|cable|cabo|wire|linecode|bitola|gauge|calib(er|re))"
_CONDUCTOR = Quantity("conductor", "conductor", f"(type|tipo)?{_WIRE}(type|tipo|size|{_TAG})?")
_ZERO_SEQUENCE = [
    Quantity("zero-sequence resistance", "r0_ohm_per_km", "r0", _per_length(_OHM)),
    Quantity("zero-sequence reactance", "x0_ohm_per_km", "x0", _per_length(_OHM)),
]
_RATING = (
    "i?(max|lim|limit|nom|rated|rating)i?|(max|rated)current|current(limit|rating|max)"
    f"|{_LINE}?(thermal)?(rating|limit|limite|capacity|capacidade)|corrente(max|maxima|nominal)"
)
_AMPACITY = [
    Quantity(
        "rating", "ampacity_a", "ampacity|ampacidade|normamps", {"A": 1, "kA": 1e3}, "A", sure=True
    ),
    Quantity("rating", "ampacity_a", _RATING, {"A": 1, "kA": 1e3}, "A"),
]
_BASE_V = f"(base|nominal|rated){_VOLTS}?|{_VOLTS}(base|b|n|nom|nominal|level)(ll)?"
_BASES = [
    Quantity("base voltage", "base_kv_ll", _BASE_V, _KV, "kV"),
    Quantity("base voltage", "base_kv_ll", f"{_VOLTS}?", _KV, "kV"),
    Quantity(
        "base power",
        "base_mva",
        "(s|power|potencia)?base(s|power)?|sb",
        {"MVA": 1, "kVA": 1e-3},
        "MVA",
    ),
]
_SET_POINT = f"{_SOURCE}{_VOLTS}?|{_VOLTS}(da)?({_SOURCE}|m|mag|magnitude|g|0|sp|set|setpoint)?"
_SOURCE_PU = [
    Quantity("source voltage", "source_pu", _SET_POINT, _PU),
    Quantity("source voltage", "source_pu", "vm|vg|vsp|vset|vmag", _PU, "pu", sure=True),
]
_STATUS = f"({_LINE}|switch|initial)?(status|state)|(is)?(closed|active|enabled)|(in)?service"
_STATUS += "|(estado|situacao)(chave|inicial)?|(normalmente)?fechad[oa]|normallyclosed|ativ[oa]"
_BUSES = [
    Quantity("bus", "bus", f"(bus|node|barra|barramento){_TAG}?|({_TAG}|load){_BUS}"),
    Quantity("bus", "bus", f"{_TAG}|{_BUS}{_TAG}?"),
    *_LOADS,
    Quantity("is source", "is_source", f"(is)?({_SOURCE}|ref|swing)"),
    Quantity("bus type", "bus_type", f"{_BUS}?(type|tipo|control){_BUS}?"),
    Quantity("status", "status", "status|(in)?service"),
    *_power("active generation", "generation_kw", f"pg|{_P}?{_GIVEN}{_P}?", "W"),
    *_power("reactive generation", "generation_kvar", f"qg|{_Q}?{_GIVEN}{_Q}?", "var"),
    Quantity("held voltage", "held_pu", f"held{_VOLTS}?", _PU),
    Quantity("most reactive generation", "most_kvar", "qmax|most", _prefixed("var"), "Mvar"),
    Quantity("least reactive generation", "least_kvar", "qmin|least", _prefixed("var"), "Mvar"),
    *_power("shunt conductance", "shunt_kw", "gs|gsh|shunt", "W", "MW"),
    *_power("shunt susceptance", "shunt_kvar", "bs|bsh|qsh|shunt", "var", "Mvar"),
    *_BASES,
    *_SOURCE_PU,
    Quantity("x", "x", "(coord|pos)?x(coord|coordinate|pos)?m?|lon|long|longitude"),
    Quantity("y", "y", "(coord|pos)?y(coord|coordinate|pos)?m?|lat|latitude"),
]
_BRANCHES = [
    Quantity("id", "id", "id|branch|ramo|trecho"),
    Quantity("label", "label", f"{_LINE}{_TAG}?|(?!i$){_TAG}{_LINE}?|sl?no"),
    Quantity("from", "from", _end("from|de|origem|inicial|sn|send|sending|start|parent", "f")),
    Quantity(
        "to", "to", _end("to|para|destino|final|rc|rec|recv|receive|receiving|end|child", "t")
    ),
    Quantity("from", "from", "source|src|i|fb|nl|ni|upstream"),
    Quantity("to", "to", "target|dst|j|tb|nf|downstream"),
    Quantity("either end", "end", f"{_BUS}[012abijk]"),
    *_impedance("resistance", "r", "r|res|resistance|resistencia"),
    *_impedance("reactance", "x", "x|xl|reactance|reatancia"),
    Quantity(
        "length",
        "length_km",
        f"{_LINE}?(length|len|l|comprimento|distance|distancia|extensao)?",
        _KM,
        "km",
    ),
    Quantity(
        "normally open",
        "normally_open",
        "(is)?(normally)?open|(normalmente)?abert[oa]|(is)?tie(line|switch)?",
    ),
    Quantity("status", "status", _STATUS),
    Quantity("switch", "switch", "(has|is)?switch|switchable|chave"),
    *_AMPACITY,
    Quantity(
        "rating", "rating_kva", f"ratea?|s(max|nom|lim|rated)|{_RATING}", _prefixed("VA"), "MVA"
    ),
    Quantity("charging", "charging_us", f"{_LINE}?b1?|susceptance|susceptancia", _US),
    Quantity("charging", "charging_us_per_km", "b1?|susceptance|susceptancia", _per_length(_US)),
    Quantity("charging", "b_pu", f"{_LINE}?b1?|susceptance|susceptancia", _PU, "pu"),
    Quantity("capacitance", "c_nf_per_km", "c1?", _per_length({"nF": 1, "uF": 1e3})),
    *_ZERO_SEQUENCE,
    _CONDUCTOR,
    Quantity("conductor", "conductor", f"{_LINE}?(type|tipo|config|configuration)"),
    Quantity("tap ratio", "ratio", "ratio|tap"),
    Quantity("bus", "bus", f"(load)?(bus|node|barra){_TAG}?"),  # of loads that stand beside
    *_LOADS,
    *_BASES,
]
_NETWORK = [
    *_BASES,
    *_SOURCE_PU,
    Quantity(
        "frequency", "frequency_hz", "(f|freq|frequency|frequencia)?", {"Hz": 1}, "Hz", sure=True
    ),
    Quantity("substation", "substation", "subestacao"),
    Quantity("source bus", "source_bus", f"{_SOURCE}{_BUS}|{_BUS}{_SOURCE}"),
    Quantity("capacity", "capacity_mva", "capacidade", {"MVA": 1, "kVA": 1e-3}),
    Quantity("network", "network", "name|rede|nome|alimentador|feeder"),
    Quantity("credit", "credit", "credit"),
]
_SUN = (
    "(global|solar)*(irradiance|irradiancia|radiation|radiacao|irradiation|irradiacao)"
    "(global|solar|horizontal)*|globalhorizontal(irradiance)?|ghi|gh|gi|g|poa(global)?|irr|sun|sol"
    "|allskysfcswdwn|shortwaveradiation"
)
_DEMAND = f"(feeder|net|avg|average|measured)?({_LOAD}{_P}?|{_P}{_LOAD}?)(total|media|3ph)?"
_ZONE = "(utc|gmt|local)?"
_PROFILE = [
    Quantity(
        "time",
        "time",
        f"{_ZONE}(timestamp|date(and)?time|datae?hora(rio)?|(din)?instante|ts){_ZONE}",
    ),
    Quantity(
        "time",
        "time",
        f"(interval|period|reading)?(start|inicio|end|ending|fim)(time|date)?{_ZONE}",
    ),
    Quantity("date", "date", f"(reading)?(date|data)(medicao|leitura)?([ymda]{{6,8}})?{_ZONE}"),
    Quantity("hour", "hour", f"(hours?|horas?|h|hr)(medicao|day|dia|ending)?(h|hhmm(ss)?)?{_ZONE}"),
    Quantity("time of day", "clock", f"{_ZONE}(time|horario|tempo|t)(h|hhmm(ss)?)?{_ZONE}"),
    Quantity("year", "year", "ano|yr"),
    Quantity("month", "month", "mes|mo"),
    Quantity("day", "day", "dia|dy"),
    Quantity("minute", "minute", "minutes|minutos?|(time|tempo|t)?min"),
    Quantity("step", "step_h", "duration|duracao", {"h": 1, "min": 1 / 60}),
    Quantity(
        "load",
        "load",
        "load(scale|factor|mult|multiplier|shape)|mult|multiplier",
        _PU,
        "pu",
        sure=True,
    ),
    Quantity("load", "load", _DEMAND, _PU, "pu"),
    Quantity("load", "load_kw", f"({_DEMAND})?", _prefixed("W")),
    Quantity(
        "load",
        "load_kwh",
        f"({_DEMAND}|(active)?energy|energia(ativa)?|consumption|usage)?",
        _prefixed("Wh"),
    ),
    Quantity(
        "load",
        "load_shape",
        f"{_DEMAND}|i|current|corrente",
        {"shape": 1, "A": 1, "kVA": 1, "MVA": 1},
    ),
    Quantity("irradiance", "irradiance", f"({_SUN})?", {"kW/m²": 1, "W/m²": 1e-3}, "kW/m²"),
    Quantity("irradiance", "irradiance", f"{_SUN}|pv|solar", _PU, "pu"),
    Quantity(
        "irradiance",
        "sun_kwh_m2",
        f"({_SUN})?",
        {"kJ/m²": 1 / 3600, "MJ/m²": 1 / 3.6, "Wh/m²": 1e-3, "kWh/m²": 1},
    ),
    Quantity(
        "temperature",
        "temperature_c",
        "(air|ambient)?(temp|temperature|temperatura)(air|ar|ambiente|ins)?(bulboseco(horaria)?)?|t2m|tamb",
        {"°C": 1},
        "°C",
        sure=True,
    ),
]
_COST = "(pu)?(cost|price|custo|preco|valor)(pu|unitario)?(r|us|usd|brl|eur)?"
_CONDUCTORS = [
    _CONDUCTOR,
    Quantity("conductor", "conductor", f"{_TAG}|type|tipo|size|config|configuration"),
    Quantity(
        "resistance",
        "r_ohm_per_km",
        "(r|res|resistance|resistencia)1?",
        _per_length(_OHM),
        "ohm/km",
    ),
    Quantity(
        "reactance", "x_ohm_per_km", "(x|xl|reactance|reatancia)1?", _per_length(_OHM), "ohm/km"
    ),
    *_ZERO_SEQUENCE,
    *_AMPACITY,
    Quantity("cost", "cost_km", _COST, {length: 1 / km for length, km in _KM.items()}, "km"),
    Quantity("level", "level", "(voltage)?level|nivel(tensao)?"),
]
_PRICE = Quantity("cost", "cost", _COST)
_TRANSFORMERS = [
    Quantity(
        "size",
        "kva",
        "(size|rating|s|power|potencia(nominal)?|transformer|transformador)?",
        _prefixed("VA"),
        "kVA",
    ),
    Quantity("phases", "phases", "(n|no|number|numero)?(phases|fases)"),
    _PRICE,
]
QUANTITIES = {
    "branches": _BRANCHES,
    "buses": _BUSES,
    "network": _NETWORK,
    "profile": _PROFILE,
    "conductors": _CONDUCTORS,
    "transformers": _TRANSFORMERS,
    "prices": [
        Quantity("item", "item", "work|obra|servico|name|nome|descricao|description"),
        _PRICE,
    ],
}
unit_key = lru_cache(maxsize=1024)(folded)


@lru_cache(maxsize=16384)
def meaning(heading: str, kind: str) -> Meaning | None:
    if len(heading) > 100 or not (text := folded(heading)) or text.isdigit():
        return None

    def names(quantity: Quantity, stem: str) -> bool:
        return stem == unit_key(quantity.name) or bool(re.fullmatch(quantity.spellings, stem))

    ranked = list(enumerate(QUANTITIES[kind]))
    for rank, quantity in ranked:  # these first, or 'bus' would be b in µS
        if not quantity.units and names(quantity, text):
            return Meaning(quantity, "", text, rank)
    for rank, quantity in ranked:
        for unit in quantity.units:
            key = unit_key(unit)
            telling = len(key) > 1 and unit not in (*_PU, "VA")  # it may lead, or stand alone
            for stem in (text.removesuffix(key), text.removeprefix(key) if telling else text):
                if stem != text and (stem or telling) and names(quantity, stem):
                    return Meaning(quantity, unit, stem, rank)
    for rank, quantity in ranked:
        if names(quantity, text) if quantity.bare else text == unit_key(quantity.name):
            assumed = not (quantity.sure and re.fullmatch(quantity.spellings, text))
            unit = quantity.bare or next(iter(quantity.units))
            return Meaning(quantity, unit, text, rank + len(ranked) * assumed, assumed)
    return None


def in_unit(found: Meaning, unit: object, kind: str) -> Meaning | None:
    """The same quantity in another unit, if it can have that one."""
    for quantity in QUANTITIES[kind]:
        for own in quantity.units if quantity.name == found.quantity.name else ():
            if unit_key(own) == folded(unit):
                return found._replace(quantity=quantity, unit=own, assumed=False)
    return None


def choices(*kinds: str) -> dict[str, list[str]]:
    """Each quantity's name, with its units."""
    listed: dict[str, list[str]] = {}
    for quantity in (quantity for kind in kinds for quantity in QUANTITIES[kind]):
        listed[quantity.name] = list(
            dict.fromkeys([*listed.get(quantity.name, ()), *quantity.units])
        )
    return listed


UNITS = {unit_key(unit) for units in choices(*QUANTITIES).values() for unit in units}
