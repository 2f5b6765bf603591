// The map and the profile, with their toolbar, legend and keys.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

class Explorer {
  constructor(model) {
    const t = (text) => model.get("_words")[text] ?? text;
    const look = { t, states: {}, path: [], picked: null, hovered: null };
    look.nameOf = ({ bus, branch }) => look.scene.buses[bus] ?? look.scene.branches[branch];
    Object.assign(this, { model, look });
    const events = {
      hover: (...where) => this.hover(...where),
      pick: (item, act) => this.pick(item, act),
      drawn: () => queueMicrotask(() => this.node.dispatchEvent(new Event("wb-drawn", { bubbles: true }))),
    };
    const keys = t("Arrows, or Page Up and Down, pick. Enter acts. + and − zoom, Shift with arrows pans, and 0 shows all.");
    this.map = new NetworkMap(look, `${t("Map")}. ${keys}`, events);
    this.profile = new VoltageProfile(look, t("Voltage profile"), events);

    const menu = (title, onchange = () => this.draw()) => make("select", { title, "aria-label": title, onchange });
    this.tool = menu(t("A click"), () => this.tell("tool", this.tool.value));
    this.colour = menu(t("Colour by"), () => this.tell("color", this.colour.value));
    this.phase = menu(t("Phase"));
    this.shown = menu(t("Show"));
    this.time = make("input", { type: "range", min: 0, "aria-label": t("Time"), oninput: () => this.draw() });
    this.clock = make("output");
    this.timeRow = make("div", { className: "wb-row wb-time" }, this.time, this.clock);
    offer(this.phase, [["", "ABC"], ...[..."ABC"].map((phase) => [phase, phase])]);
    this.low = make("input", { type: "checkbox", checked: true, onchange: () => this.draw() });
    this.lowLabel = make("label", { title: t("Show the low-voltage side") }, this.low, t("LV"));
    this.matches = make("datalist", { id: `wb-${Math.random().toString(36).slice(2)}` });
    this.search = make("input", {
      type: "search",
      placeholder: t("Find"),
      list: this.matches.id,
      "aria-label": t("Find a bus or a branch"),
      oninput: () => this.suggest(),
      onkeydown: (event) => event.key === "Enter" && this.find(),
    });
    this.tip = make("div", { className: "wb-tip", hidden: true });
    this.said = make("div", { className: "wb-said", "aria-live": "polite" });
    this.legend = { caption: make("span"), low: make("span"), bar: make("span", { className: "wb-bar" }), high: make("span"), keys: make("span") };
    this.map.surface.node.append(
      make(
        "div",
        { className: "wb-zoom" },
        button("+", () => this.map.scale(1.6), t("Zoom in")),
        button("−", () => this.map.scale(1 / 1.6), t("Zoom out")),
        button("⌂", () => this.map.reset(), t("Show all")),
        button("◐", () => this.retheme(!this.dark), t("Light or dark")),
      ),
    );
    this.node = make(
      "div",
      // JupyterLab would take the keys as its own commands.
      { className: "wb-explorer wb-own", "data-lm-suppress-shortcuts": "true" },
      make("div", { className: "wb-row" }, this.tool, this.colour, this.phase, this.shown, this.lowLabel, this.search, this.matches),
      this.timeRow,
      make("div", { className: "wb-plots" }, this.map.surface.node, this.profile.surface.node, this.tip),
      make("div", { className: "wb-row wb-legend" }, ...Object.values(this.legend)),
      this.said,
    );
    for (const { surface } of [this.map, this.profile]) surface.lights.onkeydown = (event) => this.key(event);
    this.hint = keys;

    this.themes = new MutationObserver(() => this.retheme());
    this.themes.observe(document.body, { attributeFilter: ["data-jp-theme-light", "class"] });
    model.on("change:_picture", () => this.load());
    model.on("change:_tools", () => (this.loadTools(), this.draw()));
    model.on("change:color", () => this.draw());
    model.on("change:picked", () => this.follow());
    this.loadTools();
    this.retheme();
    this.load();
  }

  loadTools() {
    this.tools = this.model.get("_tools") ?? [];
    const options = this.tools.map(({ text }, at) => [`${at}`, text]);
    const looking = options.length ? [["", this.look.t("Click: only look")]] : [];
    offer(this.tool, [...options, ...looking], this.tool.options.length ? this.tool.value : "0");
  }

  close() {
    for (const watcher of [this.themes, this.map.surface.watcher, this.profile.surface.watcher]) watcher.disconnect();
  }

  tell(name, value) {
    if (name === "tool") this.look.picked = null;
    else this.model.set(name, value), this.model.save_changes();
    if (name !== "picked") this.draw();
  }

  retheme(dark) {
    const { jpThemeLight, vscodeThemeKind } = document.body.dataset;
    const host = jpThemeLight ? jpThemeLight === "false" : vscodeThemeKind?.includes("dark");
    this.dark = dark ?? host ?? matchMedia("(prefers-color-scheme: dark)").matches;
    this.look.theme = themeOf(this.dark);
    this.node.dataset.theme = this.dark ? "dark" : "light";
    this.draw();
  }

  load() {
    const { look } = this;
    const { scene, states = [], day } = this.model.get("_picture");
    const [name, under] = [look.picked, look.hovered].map((item) => item && [look.nameOf(item), "branch" in item]);
    const same = scene?.name === look.scene?.name && scene !== undefined;
    const flipped = Object.keys(look.states).join() === states.map(([title]) => title).join();
    look.scene = scene && { ...scene, ...columnsOf(scene.columns, scene.values) };
    look.states = Object.fromEntries(
      states.map(([title, own]) => [title, { marks: own.marks, ...columnsOf(own.bus_columns, own.buses), ...columnsOf(own.branch_columns, own.branches) }]),
    );
    this.timeRow.hidden = !day;
    if (day) this.loadDay(day);
    const [picked, hovered] = [name, under].map((own) => (same && own ? this.named(...own) : null));
    Object.assign(look, { hidden: null, picked, hovered });
    Object.assign(this, { preview: null, last: states.at(-1)?.[0] });
    offer(this.shown, states.map(([title]) => [title, title]), flipped && !this.tools.length ? this.shown.value : this.last);
    if (!same) Object.assign(this.map, { zoom: 1, centre: [0, 0] });
    this.draw();
  }

  // A simulation has a state for each step, with its voltages and loadings alone.
  loadDay({ frames, start, columns, values }) {
    const [base] = Object.values(this.look.states);
    const unknown = base.loss.map(() => NaN);
    const shared = { ...base, ...columnsOf(columns, values), current: unknown, loss: unknown, preview: true };
    this.look.states = Object.fromEntries(
      frames.map(([title, own]) => [title, { ...shared, ...columnsOf(own.bus_columns, own.buses), ...columnsOf(own.branch_columns, own.branches) }]),
    );
    this.titles = frames.map(([title]) => title);
    Object.assign(this.time, { max: frames.length - 1, value: start });
  }

  // The figures of a slider that is still moving, in place of the last state's.
  glance({ bus_columns, branch_columns, marks }, [buses, branches]) {
    const last = this.look.states[this.last];
    if (!last) return;
    this.preview = { ...last, ...columnsOf(bus_columns, buses), ...columnsOf(branch_columns, branches), marks, preview: true };
    this.shown.value = this.last;
    this.draw();
  }

  draw() {
    const { look } = this;
    const { scene, states, t } = look;
    look.state = scene && ((this.shown.value === this.last && this.preview) || states[this.shown.value]);
    if (!this.timeRow.hidden && scene) {
      this.clock.textContent = this.titles[this.time.value];
      this.time.setAttribute("aria-valuetext", this.clock.textContent);
      look.state = states[this.clock.textContent];
    }
    if (look.state) {
      const first = Object.values(states)[0];
      look.rival = look.state === first || !this.timeRow.hidden ? null : first;
      look.phase = this.phase.value;
      look.switching = this.tools[this.tool.value]?.on === "switch";
      if (!look.hidden || look.withLow !== this.low.checked) {
        const medium = scene.base_kv.some((kv) => kv > 1);
        look.withLow = this.low.checked;
        look.hidden = scene.base_kv.map((kv) => medium && kv <= 1 && !look.withLow);
        look.busItems = scene.buses.map((_, bus) => ({ bus })).filter(({ bus }) => !look.hidden[bus]);
        this.lowLabel.hidden = !(medium && scene.base_kv.some((kv) => kv > 0 && kv <= 1));
        this.known = Object.entries(colourings(t)).filter(([, [, , column]]) => look.state[column]?.some(Number.isFinite));
      }
      offer(this.colour, this.known.map(([name, [title]]) => [name, title]), this.model.get("color"));
      look.colouring = colouringOf(look, this.colour.value || "voltage");
      this.drawLegend();
    }
    this.trace();
    this.writeTip();
    this.profile.draw();
    this.map.draw();
  }

  drawLegend() {
    const { colouring, theme, state, t } = this.look;
    const marks = new Map(state.marks.map(({ action, title }) => [title, { open: "□", close: "●" }[action] ?? MARKS[action] ?? "●"]));
    const keys = [`■ ${t("source")}`, ...(state.closed.includes(0) ? [`┄ ${t("open")}`] : []), ...[...marks].map(([title, shape]) => `${shape} ${title}`)];
    const texts = { caption: colouring.caption, low: digits(colouring.low), high: digits(colouring.high), keys: keys.join("  ") };
    for (const [name, text] of Object.entries(texts)) this.legend[name].textContent = text;
    this.legend.bar.style.background = `linear-gradient(to right, ${theme.shades})`;
  }

  trace() {
    const { look } = this;
    look.path = [];
    for (let bus = look.state && look.picked?.bus; bus >= 0; bus = look.state.parent[bus]) look.path.push(bus);
    this.said.textContent = look.picked && look.state ? described(look, look.picked).join(" · ") : this.hint;
    this.said.title = this.said.textContent;
    this.node.dataset.path = look.path.length;
  }

  light() {
    this.map.light();
    this.profile.light();
  }

  writeTip() {
    const { hovered, state } = this.look;
    this.tip.hidden = !(hovered && state);
    if (!this.tip.hidden) this.tip.textContent = described(this.look, hovered).join("\n");
  }

  hover(item, surface, x, y) {
    this.look.hovered = item;
    this.writeTip();
    if (item) {
      const [left, top, room] = [surface.node.offsetLeft + x, surface.node.offsetTop + y, this.tip.parentNode];
      this.tip.style.left = `${left + 14 + this.tip.offsetWidth > room.clientWidth ? Math.max(left - 14 - this.tip.offsetWidth, 0) : left + 14}px`;
      this.tip.style.top = `${Math.max(Math.min(top + 12, room.clientHeight - this.tip.offsetHeight), 0)}px`;
    }
    this.light();
  }

  pick(item, act) {
    const { look } = this;
    look.picked = item;
    this.trace();
    this.light();
    this.tell("picked", item ? look.nameOf(item) : "");
    const fits = item && (look.switching ? look.scene.switches.includes(item.branch) : "bus" in item);
    if (act && fits && this.tool.value) this.model.send({ do: "click", tool: +this.tool.value, name: look.nameOf(item) });
  }

  follow() {
    const { look } = this;
    const name = this.model.get("picked");
    if (look.scene && name !== (look.picked ? look.nameOf(look.picked) : "")) {
      look.picked = this.named(name);
      this.draw();
    }
  }

  named(name, branchFirst = this.look.switching) {
    const lists = [["bus", this.look.scene.buses], ["branch", this.look.scene.branches]];
    for (const same of [(own) => own === name, (own) => own.toLowerCase() === name.toLowerCase()]) {
      for (const [kind, names] of branchFirst ? lists.toReversed() : lists) {
        if (names.some(same)) return { [kind]: names.findIndex(same) };
      }
    }
    return null;
  }

  similar() {
    const [typed, { buses = [], branches = [] } = {}] = [this.search.value.trim().toLowerCase(), this.look.scene];
    const found = typed ? [...new Set([...buses, ...branches])].filter((name) => name.toLowerCase().includes(typed)) : [];
    return found.sort((a, b) => a.length - b.length || a.localeCompare(b, "en", { numeric: true })).slice(0, 12);
  }

  suggest() {
    this.matches.replaceChildren(...this.similar().map((value) => make("option", { value })));
  }

  find() {
    const { look } = this;
    const item = look.state && (this.named(this.search.value.trim()) ?? this.named(this.similar()[0] ?? ""));
    if (!item) return (this.said.textContent = look.t("No bus or branch has that name."));
    if (look.hidden[item.bus]) (this.low.checked = true), this.draw();
    this.map.reveal(item, true);
    this.pick(item, false);
    this.map.surface.lights.focus();
  }

  key(event) {
    const { look, map } = this;
    if (!look.state || event.ctrlKey || event.metaKey || event.altKey) return;
    const [arrow, items] = [ARROWS[event.key], map.items()];
    const turn = { PageDown: 1, PageUp: -1 }[event.key];
    if (arrow && event.shiftKey) map.pan(-60 * arrow[0], -60 * arrow[1]);
    else if ((arrow || turn) && items.length) {
      const at = items.findIndex(({ bus, branch }) => bus === look.picked?.bus && branch === look.picked?.branch);
      const next = !look.picked ? items[0] : arrow ? map.beside(look.picked, ...arrow) : items.at((at + turn) % items.length);
      map.reveal(next, false);
      this.pick(next, false);
    } else if (event.key === "Enter" || event.key === " ") this.pick(look.picked, true);
    else if (event.key === "+" || event.key === "=") map.scale(1.6);
    else if (event.key === "-") map.scale(1 / 1.6);
    else if (event.key === "0") map.reset();
    else if (event.key === "Escape") this.pick(null, false);
    else return;
    event.preventDefault();
    event.stopPropagation();
  }
}

function renderExplorer({ model, el }) {
  const explorer = new Explorer(model);
  el.append(make("div", { className: "wb-alone" }, explorer.node));
  return () => explorer.close();
}

// In a report there is no kernel: a plain object stands for its model.
function renderReport(el, values) {
  const set = (name, value) => (values[name] = value);
  renderExplorer({ el, model: { get: (name) => values[name], set, on() {}, save_changes() {}, send() {} } });
}
