// Voltage against distance from the source. It shares the map's `look`, and so its pick.

class VoltageProfile {
  constructor(look, label, events) {
    this.look = look;
    this.surface = new Surface("wb-profile", label, () => this.draw());
    const canvas = this.surface.lights;
    canvas.onpointermove = ({ offsetX, offsetY }) => events.hover(this.nearest(offsetX, offsetY), this.surface, offsetX, offsetY);
    canvas.onpointerleave = () => events.hover(null);
    canvas.onclick = ({ offsetX, offsetY }) => events.pick(this.nearest(offsetX, offsetY), false);
  }

  phases() {
    return this.look.phase ? [this.look.phase] : ["C", "B", "A"];
  }

  nearest(x, y) {
    let [best, least] = [null, REACH_PX];
    const { state, busItems } = this.look;
    for (const phase of this.x ? this.phases() : []) {
      for (const item of busItems) {
        const far = Math.hypot(this.x(state.distance[item.bus]) - x, this.y(state[phase][item.bus]) - y);
        if (far < least) [best, least] = [item, far];
      }
    }
    return best;
  }

  lines(state, phase, buses) {
    const [ends, pu, { distance, parent }] = [[], state[phase], state];
    for (const { bus } of buses) {
      const up = parent[bus];
      if (pu[bus] + pu[up] + distance[bus] > 0) {
        ends.push(this.x(distance[up]), this.y(pu[up]), this.x(distance[bus]), this.y(pu[bus]));
      }
    }
    return ends;
  }

  draw() {
    const { scene, state, rival, theme, busItems, t } = this.look;
    const { width, height } = this.surface;
    const pen = this.surface.wiped(this.surface.drawing);
    if (!state || !width) return this.surface.wiped(this.surface.lights);
    let [low, high, far] = [...scene.limits_pu, 1e-6];
    const lowLimits = this.look.withLow ? scene.low_limits_pu : [];
    low = Math.min(low, ...lowLimits);
    // Through a day the axis stays still.
    for (const each of state.drp ? Object.values(this.look.states) : rival ? [state, rival] : [state]) {
      for (const { bus } of busItems) {
        if (each.lowest[bus] < low) low = each.lowest[bus];
        if (each.highest[bus] > high) high = each.highest[bus];
        if (each.distance[bus] > far) far = each.distance[bus];
      }
    }
    [low, high] = [Math.floor(low * 100 - 0.2) / 100, Math.ceil(high * 100 + 0.2) / 100];
    const [left, right, top, bottom] = [34, width - 8, 18, height - 30];
    this.x = (distance) => left + 4 + ((right - left - 8) * distance) / far;
    this.y = (pu) => bottom + ((top - bottom) * (pu - low)) / (high - low);

    Object.assign(pen, { fillStyle: theme.B, globalAlpha: 0.12 });
    pen.fillRect(left, top, right - left, this.y(scene.limits_pu[1]) - top);
    pen.fillRect(left, bottom, right - left, this.y(scene.limits_pu[0]) - bottom);
    Object.assign(pen, { fillStyle: theme.ink, globalAlpha: 1 });
    stroke(pen, scene.limits_pu.flatMap((pu) => [left, this.y(pu), right, this.y(pu)]), theme.B, 1, [4, 3]);
    stroke(pen, lowLimits.flatMap((pu) => [left, this.y(pu), right, this.y(pu)]), theme.ink, 1, [1, 3]);
    if (lowLimits.length) pen.fillText(t("LV"), left + 4, this.y(lowLimits[0]) + 11);
    stroke(pen, [left, top, left, bottom, left, bottom, right, bottom], theme.ink, 1);
    pen.fillText(t("Voltage (pu)"), 0, 11);
    pen.textAlign = "right";
    for (const pu of ticks(low, high, Math.max((bottom - top) / 28, 3))) pen.fillText(pu.toFixed(2), left - 4, this.y(pu) + 4);
    pen.textAlign = "center";
    for (const at of ticks(0, far, Math.max(width / 70, 3))) pen.fillText(at, this.x(at), bottom + 13);
    pen.fillText(scene.in_km ? t("Distance from the source (km)") : t("Impedance from the source (Ω)"), width / 2 + 10, height - 3);

    const thick = busItems.length > 400 ? 0.8 : 1.5;
    const dashes = { A: [], B: [7, 2], C: [2, 2] };
    if (rival) this.drawRival(pen, [low, high, far, width, height, theme.faint, this.look.phase, busItems.length].join());
    const alike = state.A.every((pu, bus) => !(Math.abs(pu - state.B[bus]) + Math.abs(pu - state.C[bus]) > 1e-5));
    const phases = alike && !this.look.phase && state.A.every((pu, bus) => pu > 0 === state.lowest[bus] > 0) ? ["A"] : this.phases();
    phases.forEach((phase, at) => {
      const pattern = thick > 1 ? dashes[phase] : [];
      stroke(pen, this.lines(state, phase, busItems), theme[phase], thick, pattern);
      const x = right - 36 * at - 16 * (phases.length === 1);
      stroke(pen, [x - 28, 7, x - 11, 7], theme[phase], 1.5, pattern);
      pen.textAlign = "left";
      pen.fillText(phases.length > 1 || this.look.phase ? phase : "ABC", x - 9, 11);
    });
    this.light();
  }

  // The other state, in grey. It is kept as a picture, since a slider does not move it.
  drawRival(pen, key) {
    const { rival, theme, busItems } = this.look;
    if (this.grey?.rival !== rival || this.grey.key !== key) {
      const canvas = make("canvas", { width: this.surface.drawing.width, height: this.surface.drawing.height });
      const own = this.surface.wiped(canvas);
      for (const phase of this.phases()) stroke(own, this.lines(rival, phase, busItems), theme.faint, 1);
      this.grey = { rival, key, canvas };
    }
    pen.drawImage(this.grey.canvas, 0, 0, this.surface.width, this.surface.height);
  }

  light() {
    const { state, picked, hovered, theme, path } = this.look;
    const pen = this.surface.wiped(this.surface.lights);
    if (!this.x || !state) return;
    for (const phase of this.phases()) {
      pen.globalAlpha = 0.45;
      stroke(pen, this.lines(state, phase, path.map((bus) => ({ bus }))), theme.lit, 5);
      pen.globalAlpha = 1;
      for (const bus of [picked?.bus, hovered?.bus]) {
        if (state[phase][bus] > 0) symbol(pen, "●", this.x(state.distance[bus]), this.y(state[phase][bus]), 4, theme[phase], theme.ink);
      }
    }
  }
}
