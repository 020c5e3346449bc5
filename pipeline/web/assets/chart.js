// One field's chart. A chart is drawn only while it is in sight, with at most two points to a pixel.
//
// A trace is {name, note, x, low, high, baseline, expected, gap, covers}: x ascends, and each point stands for
// the readings between its low and its high. `expected` is a band, as a list of [from, to, low, high]. The line
// breaks where points are more than `gap` apart. The axis always includes `covers`. A scene is what a
// stream's charts share: {from, to, byTime, marks: [{kind, x}], bands: [{kind, from, to}], time(x), place(x),
// zoom(from, to)}.
//
// A trace of scores also has `levels` (its thresholds) and `stack` (its contributions), each a list of
// {name, values} with a value for each x, and `edges`, the places at which its windows begin.

const PLOT = { left: 62, right: 10, top: 10, bottom: 22 };
const MARK_ORDER = ["cleared", "warning", "spike", "change", "recovered", "confirmed"];
const GAP_STEPS = 6; // a line is broken at a pause of this many usual steps
const FAR_LEVEL = 10; // a threshold this many times the highest score would flatten the curve, and is left out
const HOUR = 36e5;
const DAY = 24 * HOUR;
const YEAR = 365 * DAY;
const TICK_STEPS = [
  ...[1e3, 6e4].flatMap((unit) => [1, 2, 5, 10, 15, 30].map((n) => n * unit)),
  ...[1, 2, 3, 6, 12].map((n) => n * HOUR),
  ...[1, 2, 4, 7, 14, 28].map((n) => n * DAY),
];

function shape(tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return fill(node, text);
}

/** The position of the first of `sorted` that is at least `value`. */
function bisect(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The distance that nine in ten neighbours of `x` keep within. Those that coincide do not count. */
function usualStep(x) {
  const steps = Float64Array.from(x.slice(1), (at, n) => at - x[n]).filter(Boolean).sort();
  return steps[Math.floor(0.9 * (steps.length - 1))] ?? Infinity;
}

/** The first and last of the times that no gap of years parts from the middle one. */
function believedRange(times) {
  const sorted = Float64Array.from(times).sort();
  const quartile = (n) => Math.round((n * (sorted.length - 1)) / 4);
  const far = YEAR + 2 * (sorted[quartile(3)] - sorted[quartile(1)]);
  let [first, last] = [quartile(2), quartile(2)];
  while (sorted[first] - sorted[first - 1] <= far) first--;
  while (sorted[last + 1] - sorted[last] <= far) last++;
  return [sorted[first], sorted[last]];
}

/**
 * Where readings stand on a time axis. One with a wrong date stands with the reading before it.
 * Gives null where many dates are wrong, or the times hardly advance.
 */
function timeAxis(times) {
  const [first, last] = believedRange(times);
  const isBelieved = (time) => time >= first && time <= last;
  if (times.filter(isBelieved).length < 0.9 * times.length - 1) return null;
  let previous = times.find(isBelieved);
  const axis = times.map((time) => (isBelieved(time) ? (previous = time) : previous));
  return new Set(runningMax(axis)).size >= 0.2 * times.length ? axis : null;
}

function runningMax(values) {
  let most = -Infinity;
  return values.map((value) => (most = Math.max(most, value)));
}

/** A trace's points in the order of their places. History that was sent again falls on its first copy. */
function inOrder(places, low, high) {
  const order = places.map((_, n) => n).sort((a, b) => places[a] - places[b]);
  const [x, lows, highs] = [places, low, high].map((column) => order.map((n) => column[n]));
  return { x, low: lows, high: highs, gap: GAP_STEPS * usualStep(x) };
}

/** A few round values between two, and the step from one to the next. */
function roundValues(low, high) {
  const rough = high / 5 - low / 5;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * ([1, 2, 5].find((factor) => factor * unit >= rough) ?? 10);
  const values = [0, 1, 2, 3, 4, 5].map((n) => (Math.ceil(low / step) + n) * step);
  return { step, values: values.filter((value) => value <= high) };
}

/** About `slots` + 1 places for labels. On a time axis they are round times, where at least two fit. */
function tickPlaces({ from, to, byTime }, slots) {
  const step = byTime && TICK_STEPS.find((step) => step >= (0.75 * (to - from)) / slots);
  const [first, last] = [Math.ceil(from / step), Math.floor(to / step)];
  if (step && last > first) return Array.from({ length: last - first + 1 }, (_, n) => (first + n) * step);
  return Array.from({ length: to > from ? slots + 1 : 1 }, (_, n) => from + ((to - from) * n) / slots);
}

/** The part of a time that tells it from others within `span` milliseconds. */
function tickLabel(time, span) {
  const date = new Date(time);
  const [day, clock] = date.toISOString().split("T");
  if (span > 30 * DAY) return day;
  if (span > 4 * DAY && time % DAY === 0) return date.toUTCString().slice(0, 11).replace(",", "");
  if (span > 432e5) return `${date.toUTCString().slice(5, 11)} ${clock.slice(0, 5)}`;
  return clock.slice(0, span > 8000 ? 8 : 12);
}

class Chart {
  static #of = new WeakMap();
  static #sight = new IntersectionObserver(
    (entries) => entries.forEach((entry) => Chart.#of.get(entry.target).#seen(entry.isIntersecting)),
    { rootMargin: "300px" },
  );
  static #size = new ResizeObserver((entries) => entries.forEach((entry) => Chart.#of.get(entry.target).draw()));

  #inSight = false;
  #dragged = null;

  constructor() {
    this.caption = el("span.label");
    this.readout = el("span.readout");
    this.svg = shape("svg", { role: "img" });
    this.node = el("figure.chart", el("figcaption", this.caption, this.readout), this.svg);
    this.svg.onpointerdown = (event) => this.#press(event);
    this.svg.onpointermove = (event) => this.#point(event);
    this.svg.onpointerup = (event) => this.#release(event);
    this.svg.onpointerleave = this.svg.onpointercancel = () => this.#leave();
    Chart.#of.set(this.node, this);
    Chart.#sight.observe(this.node);
    Chart.#size.observe(this.node);
  }

  show(trace, scene) {
    Object.assign(this, { trace, scene });
    fill(this.caption, el("bdi.name", trace.name), trace.note && el("span.muted", trace.note));
    this.svg.setAttribute("aria-label", `${trace.levels ? "The" : "Readings of"} ${visible(trace.name)}`);
    this.svg.classList.toggle("zooms", Boolean(scene.zoom));
    this.draw();
  }

  remove() {
    Chart.#sight.unobserve(this.node);
    Chart.#size.unobserve(this.node);
    this.node.remove();
  }

  draw() {
    const { width, height } = this.#inSight ? this.svg.getBoundingClientRect() : {};
    if (!width) return;
    const { trace, scene } = this;
    const [right, bottom] = [width - PLOT.right, height - PLOT.bottom];
    const scale = (right - PLOT.left) / (scene.to - scene.from || 1);
    this.px = (x) => Math.min(Math.max(PLOT.left + (x - scene.from) * scale, PLOT.left), right);
    this.xAt = (px) => Math.min(Math.max(scene.from + (px - PLOT.left) / scale, scene.from), scene.to);
    const points = this.#points();
    const [mean, sd] = trace.baseline ?? [];
    const extent = [...points.map((point) => point.low), ...points.map((point) => point.high)];
    extent.push(...(trace.covers ?? []));
    const expected = this.#expected();
    extent.push(...expected.flatMap(({ low, high }) => [low, high]));
    const highest = Math.max(...extent);
    const levels = this.#levels().filter(({ value }) => value <= FAR_LEVEL * highest);
    extent.push(...levels.map(({ value }) => value));
    if (trace.baseline) extent.push(mean - 2 * sd, mean + 2 * sd);
    let [low, high] = extent.length ? [Math.min(...extent), Math.max(...extent)] : [0, 0];
    const margin = high / 16 - low / 16 || Math.abs(high) / 100 || 1;
    [low, high] = [Math.max(low - margin, -Number.MAX_VALUE), Math.min(high + margin, Number.MAX_VALUE)];
    const py = (value) => bottom - ((value / 2 - low / 2) / (high / 2 - low / 2)) * (bottom - PLOT.top);
    const box = (kind, from, to, top = PLOT.top, end = bottom) =>
      shape("rect", { class: kind, x: from, width: Math.max(to - from, 1), y: top, height: end - top });
    const corners = points.map(({ px, low, high, starts }, n) => {
      const [first, second] = n > 0 && points[n - 1].low > low ? [high, low] : [low, high];
      return `${starts ? "M" : "L"}${px} ${py(first).toFixed(1)}V${py(second).toFixed(1)}`;
    });
    const strip = ({ left, right, low, high }) =>
      `M${left} ${(py(high) - 0.5).toFixed(1)}H${right}V${(py(low) + 0.5).toFixed(1)}H${left}z`;
    this.cursor = box("cursor", -9, -9);
    fill(
      this.svg,
      this.#bands(bottom),
      this.#axes(low, high, py, right, bottom),
      expected.length > 0 && shape("path", { class: "expected", d: expected.map(strip).join("") }),
      trace.baseline && box("baseline", PLOT.left, right, py(mean + 2 * sd), py(mean - 2 * sd)),
      trace.baseline && shape("path", { class: "mean", d: `M${PLOT.left} ${py(mean)}H${right}` }),
      this.#stack(py),
      this.#edges(bottom),
      outlines(levels, ["clear", "warning", "alarm"], "level", ({ from, to, value }) => `M${from} ${py(value)}H${to}`),
      points.length > 0 && shape("path", { class: "line", d: corners.join("") }),
      this.#marks(bottom),
      this.cursor,
    );
  }

  #seen(inSight) {
    this.#inSight = inSight;
    this.draw();
  }

  /** The lowest and highest reading under each pixel. */
  #points() {
    const { x, low, high } = this.trace;
    const points = [];
    for (let n = bisect(x, this.scene.from); n < x.length && x[n] <= this.scene.to; n++) {
      const [px, last] = [Math.round(this.px(x[n])), points.at(-1)];
      const starts = !last || x[n] - x[n - 1] > (this.trace.gap ?? Infinity);
      if (last?.px !== px) points.push({ px, low: low[n], high: high[n], starts });
      else Object.assign(last, { low: Math.min(last.low, low[n]), high: Math.max(last.high, high[n]) });
    }
    return points;
  }

  /** The positions in the trace of the points that the scene shows. */
  #shown() {
    const { x } = this.trace;
    return [...x.keys()].filter((n) => x[n] >= this.scene.from && x[n] <= this.scene.to);
  }

  /** The thresholds, in pieces that each last while the value does, and up to the score that was held to it. */
  #levels() {
    const { x, levels = [], gap } = this.trace;
    return levels.flatMap(({ name, values }) => {
      const pieces = [];
      for (const n of this.#shown().filter((n) => values[n] !== null)) {
        const [to, follows] = [this.px(x[n]), x[n] - x[n - 1] <= gap];
        if (follows && pieces.length && values[n] === values[n - 1]) pieces.at(-1).to = to;
        else pieces.push({ kind: name, from: follows ? this.px(x[n - 1]) : to - 4, to, value: values[n] });
      }
      return pieces;
    });
  }

  /** Each field's contribution, as an area on top of those before it. */
  #stack(py) {
    const { x, stack = [], gap } = this.trace;
    const shown = stack.length ? this.#shown() : [];
    let base = x.map(() => 0);
    return stack.map(({ values }, field) => {
      const [under, over] = [base, (base = base.map((sum, n) => sum + values[n]))];
      const corner = (n, heights) => `${this.px(x[n]).toFixed(1)} ${py(heights[n]).toFixed(1)}`;
      const piece = (n) => `M${corner(n - 1, under)}L${corner(n - 1, over)} ${corner(n, over)} ${corner(n, under)}z`;
      const pieces = shown.slice(1).filter((n) => x[n] - x[n - 1] <= gap).map(piece);
      return pieces.length > 0 && shape("path", { class: `share share${field}`, d: pieces.join("") });
    });
  }

  /** The windows' edges, unless they are too close to tell apart. */
  #edges(bottom) {
    const { from, to } = this.scene;
    const places = (this.trace.edges ?? []).filter((x) => x >= from && x <= to).map((x) => Math.round(this.px(x)) + 0.5);
    const fit = places.length > 0 && 4 * places.length < this.px(to) - PLOT.left;
    return fit && shape("path", { class: "edges", d: places.map((px) => `M${px} ${PLOT.top}V${bottom}`).join("") });
  }

  /** The expected band, in strips that are at least a pixel wide. */
  #expected() {
    const strips = [];
    for (const [from, to, low, high] of this.trace.expected ?? []) {
      if (to <= this.scene.from || from > this.scene.to) continue;
      const [left, right, last] = [Math.round(this.px(from)), Math.round(this.px(to)), strips.at(-1)];
      if (last?.left !== left) strips.push({ left, right, low, high });
      else Object.assign(last, { right, low: Math.min(last.low, low), high: Math.max(last.high, high) });
    }
    return strips;
  }

  #axes(low, high, py, right, bottom) {
    const { scene } = this;
    const { step, values } = roundValues(low, high);
    const lines = values.map((value) => `M${PLOT.left} ${Math.round(py(value)) + 0.5}H${right}`);
    const slots = Math.max(Math.floor((right - PLOT.left) / 150), 1);
    const span = Math.abs(scene.time(scene.to) - scene.time(scene.from));
    const ticks = tickPlaces(scene, slots).map((x) => {
      const anchor = this.px(x) > right - 30 ? "end" : this.px(x) < PLOT.left + 1 ? "start" : "middle";
      lines.push(`M${Math.round(this.px(x)) + 0.5} ${PLOT.top}V${bottom + 4}`);
      const place = { x: this.px(x), y: bottom + 16, "text-anchor": anchor };
      return shape("text", place, tickLabel(scene.time(x), span));
    });
    const label = (value) => {
      const text = amount(Math.abs(value) < step / 2 ? 0 : value, step);
      const squeeze = text.length > 9 && { textLength: PLOT.left - 9, lengthAdjust: "spacingAndGlyphs" };
      return shape("text", { x: PLOT.left - 7, y: py(value) + 4, "text-anchor": "end", ...squeeze }, text);
    };
    return [shape("path", { class: "grid", d: lines.join("") }), ...values.map(label), ...ticks];
  }

  #bands(bottom) {
    const { bands, from, to } = this.scene;
    return outlines(bands, ["learning", "chosen"], "band", (band) => {
      const [left, right] = [this.px(band.from), this.px(band.to)].map(Math.round);
      const outline = `M${left} ${PLOT.top}H${Math.max(right, left + 1)}V${bottom}H${left}z`;
      return band.to >= from && band.from <= to && outline;
    });
  }

  #marks(bottom) {
    const { marks, from, to } = this.scene;
    return outlines(marks, MARK_ORDER, "mark", ({ kind, x }) => {
      const px = Math.round(this.px(x)) + 0.5;
      const line = `M${px} ${PLOT.top}V${bottom}`;
      const flag = `M${px} ${PLOT.top}l-4 -7h8z${line}`;
      const diamond = `M${px} ${PLOT.top - 9}l4 4l-4 4l-4 -4z`;
      const outline = { change: line, confirmed: flag, recovered: flag, spike: diamond }[kind];
      return x >= from && x <= to && (outline ?? `M${px} ${bottom - 7}l-4 7h8z`);
    });
  }

  #under(event) {
    return this.xAt(event.clientX - this.svg.getBoundingClientRect().left);
  }

  #press(event) {
    if (!this.scene.zoom || !this.cursor || event.button) return;
    this.#dragged = this.#under(event);
    this.svg.setPointerCapture(event.pointerId);
  }

  #point(event) {
    const { x, low, high } = this.trace;
    if (!this.cursor || !x.length) return;
    const at = this.#under(event);
    let n = Math.min(bisect(x, at), x.length - 1);
    if (n > 0 && at - x[n - 1] < x[n] - at) n -= 1;
    const ends = this.#dragged === null ? [x[n], x[n]] : [this.#dragged, at];
    const [left, right] = ends.map(this.px).sort((a, b) => a - b);
    this.cursor.setAttribute("x", left);
    this.cursor.setAttribute("width", Math.max(right - left, 1));
    const value = low[n] === high[n] ? amount(low[n]) : `${amount(low[n])} to ${amount(high[n])}`;
    fill(this.readout, el("b", value), ` ${this.scene.place(x[n])}`);
  }

  #release(event) {
    if (this.#dragged === null) return;
    const [from, to] = [this.#dragged, this.#under(event)].sort((a, b) => a - b);
    this.#leave();
    if (this.px(to) - this.px(from) > 4) this.scene.zoom(from, to);
  }

  #leave() {
    this.#dragged = null;
    this.cursor?.setAttribute("x", -9);
    this.cursor?.setAttribute("width", 1);
    fill(this.readout);
  }
}

/** One path for each kind of item, however many there are. Those that fall on one pixel are drawn once. */
function outlines(items, kinds, name, outline) {
  return kinds.flatMap((kind) => {
    const parts = new Set(items.filter((item) => item.kind === kind).map(outline).filter(Boolean));
    return parts.size ? [shape("path", { class: `${name} ${kind}`, d: [...parts].join("") })] : [];
  });
}

/** A chart for each trace, in one container. Charts are kept from one `show` to the next. */
class Charts {
  #charts = [];

  constructor(container) {
    this.container = container;
  }

  show(traces, scene) {
    for (const chart of this.#charts.splice(traces.length)) chart.remove();
    traces.forEach((trace, n) => {
      if (!this.#charts[n]) this.container.append((this.#charts[n] = new Chart()).node);
      this.#charts[n].show(trace, scene);
    });
  }
}
