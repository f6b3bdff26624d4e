// Curves and coloured grids, both on uPlot's axes.
import { el } from "./dom.js";
import { number, stamp } from "./format.js";

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#b5559a", "#b8860b", "#56b4e9", "#555555"];
const DIVERGING = [[33, 102, 172], [146, 197, 222], [250, 250, 250], [244, 165, 130], [178, 24, 43]];
const SEQUENTIAL = [[12, 8, 38], [86, 16, 110], [187, 55, 84], [249, 142, 9], [252, 255, 164]];
const FONT = "12px system-ui, sans-serif";
const TICKS = [
  [86400 * 365, "{YYYY}", null, null, null, null, null, null, 1],
  [86400 * 28, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [86400, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
  [0.001, "{HH}:{mm}:{ss}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
];
const EDGES = [1, 2, 3, 4]; // the series after a curve's own: its noise band, and its weather band
const EACH = 1 + EDGES.length;
const plots = new Map(); // by the element that holds each

export const colourOf = (index) => COLOURS[index % COLOURS.length];

export function tidyPlots() {
  for (const [holder, plot] of plots) {
    if (!holder.isConnected || !holder.contains(plot.root)) {
      plot.destroy();
      plots.delete(holder);
    } else if (holder.clientWidth !== plot.width) plot.setSize({ width: holder.clientWidth, height: plot.height });
  }
}

export const inUse = (holder) => [...plots].some(([at, plot]) => holder.contains(at) && (plot.zoomed || plot.over.matches(":hover")));

function mount(holder, { xLabel, yLabel, onPick, ...options }, data) {
  const axis = { font: FONT, labelFont: FONT, stroke: "#5a6875", grid: { stroke: "#eceff3", width: 1 }, ticks: { show: false }, labelSize: 16 };
  const plain = (_, ticks) => ticks.map((tick) => number(tick, 8));
  const x = xLabel ? { label: xLabel, values: plain, size: 26 } : { values: TICKS, space: 64, size: 40 };
  plots.get(holder)?.destroy();
  holder.replaceChildren();
  const plot = new uPlot(
    {
      width: holder.clientWidth,
      tzDate: (time) => uPlot.tzDate(new Date(time * 1000), "Etc/UTC"),
      axes: [{ ...axis, ...x }, { ...axis, label: yLabel, values: plain, size: 56 }],
      padding: [10, 14, 0, 0],
      ...options,
    },
    data,
    holder,
  );
  plots.set(holder, plot);
  holder.classList.toggle("clickable", Boolean(onPick));
  let pressedAt;
  plot.over.addEventListener("pointerdown", (event) => (pressedAt = event.clientX));
  plot.over.addEventListener("dblclick", () => (plot.zoomed = false));
  plot.over.addEventListener("pointerup", (event) => {
    const box = plot.over.getBoundingClientRect();
    if (event.button) return;
    if (Math.abs(event.clientX - pressedAt) > 4) plot.zoomed = plot.cursor.drag.x;
    else {
      const at = [plot.posToVal(event.clientX - box.left, "x"), plot.posToVal(event.clientY - box.top, "y")];
      // Zoomed in, this may be the first half of the double click that zooms out.
      if (plot.zoomed) setTimeout(() => plot.zoomed && onPick?.(...at), 400);
      else onPick?.(...at);
    }
  });
  return plot;
}

// The usual step from one point to the next, early or late in the record, whichever is longer.
export function cadence(times) {
  const steps = times.slice(1).map((time, index) => time - times[index]);
  const middle = (list) => list.sort((a, b) => a - b)[list.length >> 1] ?? 0;
  return Math.max(middle(steps.slice(0, 15)), middle(steps.slice(-15)), middle([...steps]));
}

// A line is broken across an outage, never drawn through it.
function withGaps({ times_s: times, values, lows, highs, weather }, scale) {
  const lists = [values, lows, highs, ...(weather ?? [lows, highs])];
  const columns = [[], ...lists.map(() => [])];
  const longest = 6 * cadence(times);
  times.forEach((time, index) => {
    if (index && time - times[index - 1] > longest) columns.forEach((column, at) => column.push(at ? null : time - longest / 2));
    const row = lists.map((list) => (list[index] === null ? null : list[index] * scale));
    [time, ...row].forEach((cell, at) => columns[at].push(cell));
  });
  return columns;
}

function valueRange(low, high, leastSpan, highest) {
  const half = 0.55 * (Math.max(high - low, leastSpan, 1e-4 * Math.abs(high)) || 1);
  const bottom = low >= 0 ? Math.max((low + high) / 2 - half, -0.05 * half) : (low + high) / 2 - half;
  const top = Math.min(bottom + 2 * half, (highest ?? Infinity) + 0.1 * half);
  return [top - 2 * half, top];
}

export function lineChart(holder, curves, { unit, scale, leastSpan = 0, highest, range, height = 230, onPick, overlay }) {
  const data = uPlot.join(curves.map((curve) => withGaps(curve, scale)));
  const edge = { class: "edge", stroke: "transparent", points: { show: false } };
  const lines = curves.flatMap(({ name, colour, times_s: times }) => [
    {
      label: name,
      stroke: colour,
      width: 1.5,
      points: { show: true, size: times.length < 120 ? 4 : 2, width: 0, fill: colour },
      value: (_, value) => (value === null || value === undefined ? "" : `${number(value, 5)} ${unit}`),
    },
    ...EDGES.map(() => ({ ...edge })),
  ]);
  const plot = mount(
    holder,
    {
      height,
      yLabel: unit,
      series: [{ class: "time", value: (_, time) => (time ? stamp(time) : "") }, ...lines],
      bands: curves.flatMap(({ colour, weather }, index) => {
        const band = (low, opacity) => ({ series: [EACH * index + low + 1, EACH * index + low], fill: `${colour}${opacity}` });
        return weather ? [band(4, "1c"), band(2, "38")] : [band(2, "2e")];
      }),
      cursor: { y: false, points: { show: false }, sync: { key: "time", setSeries: false, filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } } },
      hooks: {
        draw: overlay ? [overlay] : [],
        setSeries: [(plot, index, { show }) => show !== undefined && index % EACH === 1 && EDGES.forEach((next) => plot.setSeries(index + next, { show }))],
      },
      scales: {
        x: { range: (_, low, high) => (low <= data[0][0] && high >= data[0].at(-1) ? range : [low, high]) },
        y: { range: (_, low, high) => valueRange(low ?? 0, high ?? 0, leastSpan, highest) },
      },
      onPick: onPick && ((time, value) => onPick(...nearest(curves, time, value / scale))),
    },
    data,
  );
  plot.root.querySelectorAll(".u-series.edge, .u-series.time th").forEach((part) => (part.hidden = true));
  plot.root.querySelector(".u-legend tbody").append(plot.root.querySelector(".u-series.time"));
}

// Events as dots on stems, under any `limits`. Each has time_s, value and colour.
export function dotChart(holder, dots, { unit, limits, range, onPick }) {
  const values = [...dots, ...limits].map((each) => each.value);
  const paint = (plot) => {
    const { ctx, bbox } = plot;
    const ratio = devicePixelRatio;
    ctx.save();
    ctx.clip(new Path2D(`M${bbox.left} ${bbox.top}h${bbox.width}v${bbox.height}h${-bbox.width}z`));
    for (const { time_s: time, value, colour } of dots) {
      const [x, y] = [plot.valToPos(time, "x", true), plot.valToPos(value, "y", true)];
      Object.assign(ctx, { strokeStyle: `${colour}30`, fillStyle: colour, lineWidth: ratio });
      ctx.stroke(new Path2D(`M${x} ${y}V${bbox.top + bbox.height}`));
      ctx.beginPath();
      ctx.arc(x, y, 3.5 * ratio, 0, 2 * Math.PI);
      ctx.fill();
    }
    ctx.setLineDash([6 * ratio, 3 * ratio]);
    for (const { name, value, colour } of limits) {
      const y = plot.valToPos(value, "y", true);
      Object.assign(ctx, { strokeStyle: colour, fillStyle: colour, lineWidth: ratio, font: `${11 * ratio}px system-ui, sans-serif`, textAlign: "left", textBaseline: "top" });
      ctx.stroke(new Path2D(`M${bbox.left} ${y}h${bbox.width}`));
      ctx.fillText(name, bbox.left + 4 * ratio, y + 3 * ratio);
    }
    ctx.restore();
  };
  const pick = (time, value) => {
    const away = (dot) => Math.hypot(plot.valToPos(dot.time_s, "x") - plot.valToPos(time, "x"), plot.valToPos(dot.value, "y") - plot.valToPos(value, "y"));
    onPick(dots.reduce((best, each) => (away(each) < away(best) ? each : best)));
  };
  const scales = { x: { range: () => range }, y: { range: () => [Math.min(...values) - 0.3, Math.max(...values) + 0.3] } };
  const look = { height: 230, yLabel: unit, scales, series: [{}, { paths: () => null, points: { show: false } }], legend: { show: false }, cursor: { drag: { x: false }, points: { show: false } } };
  const plot = mount(holder, { ...look, hooks: { draw: [paint] }, onPick: pick }, [dots.map((each) => each.time_s), dots.map((each) => each.value)]);
}

function nearest(curves, time, value) {
  const least = (list, cost) => list.reduce((best, each) => (cost(each) < cost(best) ? each : best));
  const picks = curves.map((curve) => [curve, least([...curve.times_s.keys()], (at) => Math.abs(curve.times_s[at] - time))]);
  const [curve, at] = least(picks, ([each, index]) => Math.abs((each.values[index] ?? Infinity) - value));
  return [curve, curve.times_s[at]];
}

export const cellsOf = (picture) => new Float32Array(Uint8Array.from(atob(picture.cells), (letter) => letter.charCodeAt(0)).buffer);

export function quantile(cells, share) {
  const sorted = cells.filter(Number.isFinite).sort();
  return sorted[Math.floor(share * (sorted.length - 1))] ?? 0;
}

function palette(stops) {
  return Array.from({ length: 256 }, (_, level) => {
    const position = (level / 255.001) * (stops.length - 1);
    const [from, to] = stops.slice(Math.floor(position));
    return [...from.map((part, at) => part + (to[at] - part) * (position % 1)), 255];
  });
}

// For each pixel, the nearest sample, or -1 where none is near: a gap is left as a gap.
function owners(samples, count, valueAt) {
  const reach = 3 * cadence(samples) || Infinity;
  return Array.from({ length: count }, (_, pixel) => {
    const value = valueAt(pixel + 0.5);
    let [low, high] = [0, samples.length - 1];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (samples[middle] < value) low = middle;
      else high = middle;
    }
    const best = value - samples[low] < samples[high] - value ? low : high;
    const outside = value < samples[0] || value > samples.at(-1);
    return Math.abs(samples[best] - value) > (outside ? reach / 6 : reach) ? -1 : best;
  });
}

// `limits` are in the picture's own units; `scale` turns them into `unit` for the key.
export function gridChart(holder, picture, { limits, unit, scale = 1, down, range, overlay, height = 300, ...options }) {
  const [cells, [low, high]] = [cellsOf(picture), limits];
  const colours = palette(low === -high ? DIVERGING : SEQUENTIAL);
  const paint = (plot) => {
    const [left, top, width, tall] = ["left", "top", "width", "height"].map((key) => Math.round(plot.bbox[key]));
    if (width < 1) return;
    const columns = owners(picture.x, width, (pixel) => plot.posToVal(left + pixel, "x", true));
    const rows = owners(picture.y, tall, (pixel) => plot.posToVal(top + pixel, "y", true));
    const image = plot.ctx.createImageData(width, tall);
    rows.forEach((row, y) =>
      columns.forEach((column, x) => {
        const value = row < 0 || column < 0 ? NaN : cells[column * picture.y.length + row];
        const level = Math.max(0, Math.min(255, Math.round((255 * (value - low)) / (high - low || 1))));
        image.data.set(colours[level] ?? [200, 205, 211, 255], 4 * (y * width + x));
      }),
    );
    plot.ctx.putImageData(image, left, top);
    plot.ctx.save();
    plot.ctx.beginPath();
    plot.ctx.rect(left, top, width, tall);
    plot.ctx.clip();
    overlay?.(plot);
    plot.ctx.restore();
  };
  const extent = (list) => (list.at(-1) > list[0] ? [list[0], list.at(-1)] : [list[0] - 1, list[0] + 1]);
  const scales = {
    x: { time: !options.xLabel, range: range ?? extent(picture.x) },
    y: { range: extent(picture.y), dir: down ? -1 : 1 },
  };
  const look = { height, scales, series: [{}, { paths: () => null, points: { show: false } }], legend: { show: false } };
  mount(holder, { ...look, cursor: { drag: { x: false }, points: { show: false } }, hooks: { draw: [paint] }, ...options }, [picture.x, picture.x.map(() => picture.y[0])]);
  const key = el("canvas", { width: 256, height: 1 });
  key.getContext("2d").putImageData(new ImageData(Uint8ClampedArray.from(colours.flat()), 256), 0, 0);
  holder.append(el(".scale", number(low * scale, 2), key, `${number(high * scale, 2)} ${unit}`));
}
