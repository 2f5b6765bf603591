// The one-line map. `look` is what the explorer shows: the scene, a state, a theme and a pick.

const MARKS = { capacitor: "▲", pv: "★", "series capacitor": "◆", load: "▼", generator: "★", battery: "◆", transformer: "◆", "transformer tap": "▲", regulator: "★" };
const REACH_PX = 14;

class NetworkMap {
  constructor(look, label, events) {
    Object.assign(this, { look, events, zoom: 1, centre: [0, 0] });
    this.surface = new Surface("wb-map", label, () => this.draw());
    const canvas = this.surface.lights;
    const fingers = new Map();
    let dragged_px = 0;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
      dragged_px = 0;
    };
    canvas.onpointermove = (event) => {
      const [now, was] = [[event.offsetX, event.offsetY], fingers.get(event.pointerId)];
      if (!was) return events.hover(this.nearest(...now), this.surface, ...now);
      const other = [...fingers].find(([id]) => id !== event.pointerId)?.[1];
      const from = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]);
      dragged_px += Math.hypot(now[0] - was[0], now[1] - was[1]);
      fingers.set(event.pointerId, now);
      if (other) this.scale(from(now) / from(was), ...other);
      else if (dragged_px > 4) this.pan(now[0] - was[0], now[1] - was[1]);
    };
    canvas.onpointerup = (event) => {
      if (fingers.delete(event.pointerId) && dragged_px <= 4 && event.button === 0) {
        events.pick(this.nearest(event.offsetX, event.offsetY), true);
      }
    };
    canvas.onpointercancel = (event) => fingers.delete(event.pointerId);
    canvas.onpointerleave = () => events.hover(null);
    const wheel = (event) => {
      event.preventDefault();
      this.scale(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
    };
    canvas.addEventListener("wheel", wheel, { passive: false });
  }

  reset() {
    Object.assign(this, { zoom: 1, centre: [0, 0] });
    this.draw();
  }

  // Pixels for each unit of the scene, which runs from -0.5 to 0.5 both ways.
  spans() {
    const [across, down] = [this.surface.width - 84, this.surface.height - 36];
    const { aspect } = this.look.scene; // 0 for a layout that has no true shape
    const fits = aspect ? [Math.min(across, 2 * down * aspect), Math.min(down, (2 * across) / aspect)] : [across, down];
    return fits.map((span) => Math.max(span, 1) * this.zoom);
  }

  pan(right_px, down_px) {
    const [across, down] = this.spans();
    this.centre = [this.centre[0] - right_px / across, this.centre[1] - down_px / down];
    this.soon();
  }

  scale(times, x = this.surface.width / 2, y = this.surface.height / 2) {
    const away = [x - this.surface.width / 2, y - this.surface.height / 2];
    this.pan(-away[0], -away[1]);
    this.zoom = Math.min(Math.max(this.zoom * times, 0.5), 5000);
    this.pan(...away);
  }

  // Brings a bus or a switch to the middle; unless `always`, only if it is out of sight.
  reveal(item, always) {
    const [x, y] = this.place(item);
    const { width, height } = this.surface;
    if (!Number.isFinite(x)) return;
    if (always || x < 10 || y < 10 || x > width - 10 || y > height - 10) this.pan(width / 2 - x, height / 2 - y);
    if (always) this.zoom = Math.max(this.zoom, Math.sqrt(this.x.length) / 10);
    this.draw();
  }

  soon() {
    this.frame ??= requestAnimationFrame(() => this.draw());
  }

  place({ bus, branch }) {
    if (bus !== undefined) return [this.x[bus], this.y[bus]];
    const { from, to } = this.look.state;
    const [[across, down], [bowX, bowY]] = [this.spans(), this.look.scene.bows[branch] ?? [0, 0]];
    const middle = (along) => (along[from[branch]] + along[to[branch]]) / 2;
    return [middle(this.x) + bowX * across, middle(this.y) + bowY * down];
  }

  // What can be picked: the switches while a click operates them, and else the buses in sight.
  items() {
    const { scene, switching, hidden, state } = this.look;
    if (switching) return scene.switches.filter((at) => !hidden[state.to[at]]).map((branch) => ({ branch }));
    return this.look.busItems;
  }

  nearest(x, y) {
    if (!this.x) return null;
    let [best, least] = [null, REACH_PX];
    const consider = (item, far) => far < least && ([best, least] = [item, far]);
    for (const item of this.items()) {
      const [ownX, ownY] = this.place(item);
      consider(item, Math.hypot(ownX - x, ownY - y));
    }
    const { state, hidden } = this.look;
    least = best ? 0 : 5;
    for (let branch = 0; least && branch < state.from.length; branch++) {
      const [a, b] = [state.from[branch], state.to[branch]];
      const [dx, dy] = [this.x[b] - this.x[a], this.y[b] - this.y[a]];
      const share = ((x - this.x[a]) * dx + (y - this.y[a]) * dy) / (dx * dx + dy * dy);
      if (share > 0 && share < 1 && !hidden[b] && !this.look.scene.bows[branch]) {
        consider({ branch }, Math.hypot(this.x[a] + share * dx - x, this.y[a] + share * dy - y));
      }
    }
    return best;
  }

  // The nearest that lies to one side of `item`.
  beside(item, right, down) {
    const [x, y] = this.place(item);
    let [best, least] = [item, Infinity];
    for (const other of this.items()) {
      const [ownX, ownY] = this.place(other);
      const [ahead, aside] = [(ownX - x) * right + (ownY - y) * down, (ownX - x) * down + (ownY - y) * right];
      if (ahead > 0.01 && ahead + 3 * Math.abs(aside) < least) [best, least] = [other, ahead + 3 * Math.abs(aside)];
    }
    return best;
  }

  trace(ends, branch) {
    const [a, b] = [this.look.state.from[branch], this.look.state.to[branch]];
    const [x0, y0, x1, y1] = [this.x[a], this.y[a], this.x[b], this.y[b]];
    if (!this.look.scene.bows[branch]) return ends.push(x0, y0, x1, y1);
    const [x, y] = this.place({ branch });
    const along = (s, start, middle, end) => start + s * (end - start) + 4 * s * (1 - s) * (middle - (start + end) / 2);
    for (let step = 0; step < 8; step++) {
      for (const s of [step / 8, (step + 1) / 8]) ends.push(along(s, x0, x, x1), along(s, y0, y, y1));
    }
  }

  draw() {
    cancelAnimationFrame(this.frame);
    this.frame = null;
    const { scene, state, theme, hidden, colouring } = this.look;
    const { width, height } = this.surface;
    const pen = this.surface.wiped(this.surface.drawing);
    if (!state || !width) return this.surface.wiped(this.surface.lights);
    const [across, down] = this.spans();
    const x = (this.x = scene.x.map((own) => width / 2 + (own - this.centre[0]) * across));
    const y = (this.y = scene.y.map((own) => height / 2 + (own - this.centre[1]) * down));
    const groups = Array.from({ length: 2 * SHADES + 2 }, () => []);
    const opened = [];
    let count = 0;
    for (let branch = 0; branch < state.from.length; branch++) {
      const [a, b] = [state.from[branch], state.to[branch]];
      const inSight = Math.max(x[a], x[b]) > 0 && Math.min(x[a], x[b]) < width && Math.max(y[a], y[b]) > 0 && Math.min(y[a], y[b]) < height;
      if (!inSight || hidden[a] || hidden[b]) continue;
      const group = 2 * colouring.shade(colouring.ofBranch(branch)) + scene.three_phase[branch];
      this.trace(state.closed[branch] ? groups[group] : opened, branch);
      count++;
    }
    const widths = count > 1500 ? [0.7, 1] : count > 400 ? [1, 2] : [1.8, 3.2];
    pen.globalAlpha = colouring.stale ? 0.3 : 1;
    groups.forEach((ends, group) => stroke(pen, ends, theme.shades[group >> 1] ?? theme.faint, widths[group % 2]));
    stroke(pen, opened, theme.ink, 1, [2, 4]);
    pen.globalAlpha = 1;
    this.drawSymbols(pen, count);
    this.light();
    this.events.drawn();
  }

  drawSymbols(pen, count) {
    const { scene, state, theme, hidden, colouring, switching } = this.look;
    const { x, y } = this;
    const inSight = (ownX, ownY) => ownX > 0 && ownY > 0 && ownX < this.surface.width && ownY < this.surface.height;
    const buses = count > 400 && !colouring.dotted ? [] : this.look.busItems.filter(({ bus }) => inSight(x[bus], y[bus]));
    const size = colouring.dotted ? (count > 1500 ? 3 : count > 400 ? 5 : 7) : 4;
    for (const { bus } of buses) {
      const value = colouring.ofBus?.(bus);
      if (colouring.dotted && !Number.isFinite(value)) continue;
      pen.fillStyle = colouring.ofBus ? (theme.shades[colouring.shade(value)] ?? theme.faint) : theme.ink;
      pen.fillRect(x[bus] - size / 2, y[bus] - size / 2, size, size);
    }
    for (const branch of switching || scene.switches.length < 40 ? scene.switches : []) {
      const [ownX, ownY] = this.place({ branch });
      const closed = state.closed[branch];
      if (!inSight(ownX, ownY) || hidden[state.to[branch]] || (closed && (!switching || count > 1500))) continue;
      symbol(pen, closed ? "●" : "□", ownX, ownY, closed ? 2.5 : 6, closed ? theme.ink : theme.paper, theme.ink);
    }
    for (const bus of scene.sources) symbol(pen, "■", x[bus], y[bus], 7, theme.ink, theme.paper);
    for (const { action, ...item } of state.marks) {
      const shape = { open: "□", close: "●" }[action] ?? MARKS[action] ?? "●";
      symbol(pen, shape, ...this.place(item), state.marks.length > 60 ? 3.5 : 7.5, theme.mark, theme.ink);
    }
    const taken = [];
    pen.fillStyle = theme.ink;
    for (const item of count > 160 ? [] : switching ? this.items() : buses) {
      const [[left, top], name] = [this.place(item), this.look.nameOf(item)];
      const right = left + pen.measureText(name).width + 6;
      if (taken.some((box) => left < box[1] && right > box[0] && Math.abs(top - box[2]) < 13)) continue;
      taken.push([left, right, top]);
      pen.fillText(name, left + 4, top - 5);
    }
  }

  // The pick with its path to the source, and what the pointer is on.
  light() {
    const { picked, hovered, theme, path } = this.look;
    const pen = this.surface.wiped(this.surface.lights);
    if (!this.x || !this.look.state) return;
    const ends = path.slice(1).flatMap((bus, at) => [this.x[bus], this.y[bus], this.x[path[at]], this.y[path[at]]]);
    if (picked?.branch !== undefined) this.trace(ends, picked.branch);
    pen.globalAlpha = 0.55;
    stroke(pen, ends, theme.lit, 9);
    pen.globalAlpha = 1;
    for (const item of [picked, hovered]) {
      if (item) symbol(pen, "●", ...this.place(item), 10, "transparent", theme.ink);
    }
  }
}
