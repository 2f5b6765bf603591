"""The names of figures and columns, for a reader who sees no code."""

_UNITS = {"kw": "kW", "kwh": "kWh", "kvar": "kvar", "kva": "kVA", "pu": "pu", "pct": "%"}
_UNITS |= {"a": "A", "ohm": "Ω", "km": "km", "s": "s", "h": "h", "kv": "kV", "deg": "°"}
_WORDS = {
    "loss_kvar": "Reactive loss",
    "source_kw": "Source power",
    "source_kvar": "Source reactive power",
    "vmin_pu": "Lowest voltage",
    "vmax_pu": "Highest voltage",
    "undervoltage_pu": "Summed undervoltage",
    "overvoltage_pu": "Summed overvoltage",
    "max_unbalance_pct": "Greatest unbalance",
    "max_loading_pct": "Greatest loading",
    "total_kw": "Total power",
    "total_kvar": "Total reactive power",
    "total_ohm": "Total reactance",
    "three_phase_banks": "Three-phase banks",
    "source_pf": "Source power factor",
    "base_kv": "Base voltage",
    "service_pu": "Service voltage",
    "prodist": "PRODIST class",
    **{f"current_{phase}_a": f"Current in phase {phase.upper()}" for phase in "abc"},
    "current_n_a": "Current in the neutral",
    "max_current_a": "Greatest current",
    "drp_pct": "DRP",
    "drc_pct": "DRC",
    "gen": "Generation",
    "weight_h": "Hours that it stands for",
    "step_h": "Length of the step",
    "was_kva": "Size today",
    "was_tap_pu": "Tap today",
    "lost_kwh": "Lost energy",
}


def words_and_unit(column: str) -> tuple[str, str]:
    name, _, last = column.rpartition("_")
    name, unit = (name, _UNITS[last]) if name and last in _UNITS else (column, "")
    words = _WORDS.get(column, name.replace("_", " "))
    if words in _UNITS:
        return _UNITS[words], unit
    return (words[:1].upper() + words[1:]).replace("Kvar", "kvar"), unit


def label_of(column: str) -> str:
    """As in 'Daily loss (kWh)' for daily_loss_kwh."""
    words, unit = words_and_unit(column)
    return f"{words} ({unit})" if unit else words
