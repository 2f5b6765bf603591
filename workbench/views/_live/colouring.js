// What the map's colours stand for, and the figures of one bus or branch in words.

function colourings(t) {
  return {
    voltage: [t("Lowest voltage"), "pu", "lowest"],
    highest: [t("Highest voltage"), "pu", "highest"],
    unbalance: [t("Unbalance"), "%", "unbalance"],
    loading: [t("Loading"), "%", "loading"],
    current: [t("Current"), "A", "current"],
    loss: [t("Loss"), "kW", "loss"],
    capacity: [t("Hosting capacity"), "kW", "capacity"],
    drp: ["DRP", "%", "drp"],
    drc: ["DRC", "%", "drc"],
  };
}

function colouringOf(look, name) {
  const { state, phase, hidden, t } = look;
  const [title, unit, column] = colourings(t)[name];
  const dotted = ["capacity", "drp", "drc"].includes(name);
  const atBuses = unit === "pu" || name === "unbalance" || dotted;
  const byPhase = unit === "pu" || name === "loading" || name === "current";
  const valuesIn = (own) => {
    if (!phase || !byPhase) return own[column];
    if (atBuses) return own[phase];
    const amperes = own[`current_${phase}`];
    return name === "current" ? amperes : amperes.map((a, at) => (100 * a) / own.rating[at]);
  };
  // One scale serves every state, so that a flip between them shows what changed.
  let [low, high] = [Infinity, -Infinity];
  for (const own of [state, ...Object.values(look.states)]) {
    const values = valuesIn(own);
    for (let at = 0; at < values.length; at++) {
      if (hidden[atBuses ? at : own.to[at]]) continue;
      if (values[at] < low) low = values[at];
      if (values[at] > high) high = values[at];
    }
  }
  const values = valuesIn(state);
  const wide = name === "capacity" && high > 30 * Math.max(low, 1);
  const spread = wide ? (value) => Math.log(Math.max(value, 1)) : (value) => value;
  const [start, span] = [spread(low), spread(high) - spread(low) || 1];
  const farEnd = (at) => (state.parent[state.from[at]] === state.to[at] ? state.from[at] : state.to[at]);
  return {
    caption: `${phase && unit === "pu" ? t("Voltage") : title}${phase && byPhase ? ` ${phase}` : ""} (${unit}${wide ? ", log" : ""})`,
    low,
    high,
    byPhase,
    dotted,
    stale: state.preview && !atBuses && (name !== "loading" || !!phase),
    ofBus: atBuses ? (bus) => values[bus] : null,
    ofBranch: atBuses ? (branch) => values[farEnd(branch)] : (branch) => values[branch],
    shade: (value) => (Number.isFinite(value) ? Math.round(((spread(value) - start) / span) * (SHADES - 1)) : SHADES),
  };
}

function described({ scene, state, t }, { bus, branch }) {
  const line = (title, value, unit) => (Number.isFinite(value) ? [`${title} ${digits(value)} ${unit}`] : []);
  const marks = state.marks.filter((mark) => mark.bus === bus && mark.branch === branch).map((mark) => mark.text);
  if (bus === undefined) {
    return [
      `${t("Branch")} ${scene.branches[branch]}: ${state.closed[branch] ? t("closed") : t("open")}`,
      `${scene.buses[state.from[branch]]} → ${scene.buses[state.to[branch]]}`,
      ...line(t("Loading"), state.loading[branch], "%"),
      ...(state.preview ? [] : [..."ABC"].flatMap((phase) => line(phase, state[`current_${phase}`][branch], "A"))),
      ...(state.preview ? [] : line(t("Loss"), state.loss[branch], "kW")),
    ];
  }
  return [
    `${t("Bus")} ${scene.buses[bus]}, ${+scene.base_kv[bus].toPrecision(4)} kV`,
    ...(state.lowest[bus] > 0 ? [] : [t("no supply")]),
    ...[..."ABC"].flatMap((phase) => line(phase, state[phase][bus], "pu")),
    ...line(t("Unbalance"), state.unbalance[bus], "%"),
    ...line(t("Rated load"), scene.load_kw[bus] || NaN, "kW"),
    ...line(t("Hosting capacity"), state.capacity[bus], "kW"),
    ...line("DRP", state.drp?.[bus], "%"),
    ...line("DRC", state.drc?.[bus], "%"),
    ...(scene.causes[bus] ? [scene.causes[bus]] : []),
    ...marks,
  ];
}
