// What the other files share. Python joins them into one module, so none imports another.
// Text only ever enters the page as a text node: names come from users' files.

function make(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || name === "role" || name === "list") node.setAttribute(name, value);
    else node[name] = value;
  }
  node.append(...children);
  return node;
}

function button(text, onclick, title = "") {
  const made = make("button", { type: "button", onclick, title }, text);
  if (title) made.setAttribute("aria-label", title);
  return made;
}

// `options` are [value, text] pairs. A menu with nothing to choose is hidden.
function offer(select, options, value) {
  const key = JSON.stringify(options);
  if (select.offered !== key) {
    select.replaceChildren(...options.map(([own, text]) => make("option", { value: own }, text)));
  }
  select.offered = key;
  select.value = options.some(([own]) => own === value) ? value : (options[0]?.[0] ?? "");
  select.hidden = options.length < 2;
}

function digits(value) {
  if (!Number.isFinite(value)) return "";
  const size = Math.abs(value);
  const places = size >= 1e4 || size === 0 ? 0 : size < 2 ? 4 : 2;
  const [whole, part] = value.toFixed(places).split(".");
  return whole.replace(/\B(?=(\d{3})+$)/g, "\u202f") + (part ? `.${part}` : "");
}

function ticks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((times) => (high - low) / (power * times) <= most);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(+(n * step).toPrecision(9));
  return found;
}

// Bytes arrive as a DataView from a kernel, and as base 64 in a report.
function bytesOf(given) {
  if (typeof given === "string") return Uint8Array.from(atob(given), (c) => c.charCodeAt(0));
  return new Uint8Array(given.buffer, given.byteOffset, given.byteLength).slice();
}

function columnsOf(names, bytes) {
  const all = new Float32Array(bytesOf(bytes).buffer);
  const size = all.length / names.length;
  return Object.fromEntries(names.map((name, at) => [name, all.subarray(at * size, (at + 1) * size)]));
}

// Viridis and Okabe and Ito's palette: neither needs full colour vision.
const VIRIDIS = [
  [68, 1, 84], [71, 44, 122], [59, 81, 139], [44, 113, 142], [33, 144, 141],
  [39, 173, 129], [92, 200, 99], [170, 220, 50], [253, 231, 37],
];
const SHADES = 24;

function themeOf(dark) {
  const shades = Array.from({ length: SHADES }, (_, at) => {
    const place = 8 * ((dark ? 0.22 : 0) + ((dark ? 0.779 : 0.88) * at) / (SHADES - 1));
    const [a, b] = VIRIDIS.slice(Math.floor(place));
    return `rgb(${a.map((own, part) => Math.round(own + (b[part] - own) * (place % 1)))})`;
  });
  const own = dark
    ? { ink: "#eeeeee", paper: "#181818", faint: "#666666", A: "#56B4E9" }
    : { ink: "#222222", paper: "#ffffff", faint: "#bdbdbd", A: "#0072B2" };
  return { ...own, shades, B: "#D55E00", C: "#009E73", mark: "#E69F00", lit: "#CC79A7" };
}

// Two canvases: the drawing, and the lights that follow the pointer.
class Surface {
  constructor(className, label, redraw) {
    this.drawing = make("canvas");
    this.lights = make("canvas", { tabIndex: 0, role: "application", "aria-label": label });
    this.node = make("div", { className: `wb-surface ${className}` }, this.drawing, this.lights);
    this.width = this.height = 0;
    this.watcher = new ResizeObserver(([{ contentRect }]) => {
      if (!contentRect.width || !contentRect.height) return;
      ({ width: this.width, height: this.height } = contentRect);
      for (const canvas of [this.drawing, this.lights]) {
        canvas.width = Math.round(this.width * devicePixelRatio);
        canvas.height = Math.round(this.height * devicePixelRatio);
      }
      redraw();
    });
    this.watcher.observe(this.node);
  }

  wiped(canvas) {
    const pen = canvas.getContext("2d");
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, this.width, this.height);
    Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "left", globalAlpha: 1 });
    return pen;
  }
}

// `ends` holds x0, y0, x1, y1 for each line.
function stroke(pen, ends, colour, width, dashes = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.setLineDash(dashes);
  // A wide path is filled as one shape, at a cost that grows faster than its length.
  const part = width > 1 ? 64 : 4096;
  for (let first = 0; first < ends.length; first += part) {
    pen.beginPath();
    for (let at = first; at < Math.min(first + part, ends.length); at += 4) {
      pen.moveTo(ends[at], ends[at + 1]);
      pen.lineTo(ends[at + 2], ends[at + 3]);
    }
    pen.stroke();
  }
  pen.setLineDash([]);
}

// Corners, and the angle of the first. A star's are at two radii.
const SHAPES = { "■": [4, 45], "□": [4, 45], "▲": [3, -90], "▼": [3, 90], "◆": [4, 0], "★": [10, -90] };

function symbol(pen, shape, x, y, size, fill, edge) {
  const [corners, turn] = SHAPES[shape] ?? [16, 0];
  pen.beginPath();
  for (let at = 0; at < corners; at++) {
    const angle = ((turn + (360 * at) / corners) * Math.PI) / 180;
    const radius = shape === "★" ? size * (at % 2 ? 0.55 : 1.3) : size;
    pen.lineTo(x + radius * Math.cos(angle), y + radius * Math.sin(angle));
  }
  pen.closePath();
  Object.assign(pen, { fillStyle: fill, strokeStyle: edge, lineWidth: 1.2 });
  pen.fill();
  pen.stroke();
}
