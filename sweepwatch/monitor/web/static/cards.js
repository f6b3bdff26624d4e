// A page is a list of cards. A live card is redrawn from the status, the others on new data.
import { cadence, colourOf, lineChart } from "./charts.js";
import { el, empty, fill, select } from "./dom.js";
import { ago, kindOf, namesOf, stamp, words } from "./format.js";
import { seriesOf, state, view } from "./link.js";

export const NOTHING = "No values in this period.";
const LEAST_STALE_S = 900;

export function card(title, draw, { wide = false, note = "", live = false } = {}) {
  const body = el("div", empty("Loading…"));
  const node = el(`section.card.${wide ? "wide" : ""}`, el("h2", title), note && el("p.note", note), body);
  return { node, live, draw: () => draw(body) };
}

export const liveCard = (title, parts, options) => card(title, async (body) => fill(body, await parts()), { ...options, live: true });

export function bare(parts, live = true) {
  const node = el(".wide");
  return { node, live, draw: async () => fill(node, await parts()) };
}

export async function readCurves(series) {
  return series.length ? view("curves", { id: series.map((each) => each.id), days: state.days }) : [];
}

// Charts on a page share one time axis: the period, less any part before the record began.
export function timeRange(first) {
  const now = state.now.time_s;
  const start = Math.max(now - state.days * 86400, Math.min(state.now.first_s ?? first, first));
  return [start, now + 0.01 * (now - start) + 1];
}

export function isStale(curve) {
  return state.now.time_s - curve.last.time_s > Math.max(4 * cadence(curve.times_s), LEAST_STALE_S);
}

function colourFor(curve, index, curves) {
  const zones = new Set(curves.map((each) => each.tags.zone));
  const byZone = curve.tags.zone in state.site.zones && zones.size === curves.length;
  return colourOf(byZone ? Object.keys(state.site.zones).reverse().indexOf(curve.tags.zone) : index);
}

// The changes at the site that bear on any of these series, within a time range.
export function changesOn(tagSets, [start, stop]) {
  const bears = (change, tags) =>
    change.stream === tags.stream && ["source", "zone"].every((key) => !change[key] || !tags[key] || change[key] === tags[key]) && (!change.zone || (change.well ?? "") === (tags.well ?? ""));
  return (state.now.changes ?? []).filter((change) => start <= change.time_s && change.time_s <= stop && tagSets.some((tags) => bears(change, tags)));
}

export const changeLines = (changes) => (plot) => {
  const { ctx, bbox } = plot;
  const ratio = devicePixelRatio;
  ctx.save();
  Object.assign(ctx, { font: `${11 * ratio}px system-ui, sans-serif`, textAlign: "right", textBaseline: "top", lineWidth: ratio, strokeStyle: "#1b2733", fillStyle: "#1b2733" });
  ctx.setLineDash([6 * ratio, 3 * ratio]);
  changes.forEach((change, index) => {
    const x = plot.valToPos(change.time_s, "x", true);
    if (x < bbox.left || x > bbox.left + bbox.width) return;
    ctx.stroke(new Path2D(`M${x} ${bbox.top}v${bbox.height}`));
    ctx.fillText(index + 1, x - 3 * ratio, bbox.top + 13 * ratio * (index % 3));
  });
  ctx.restore();
};

export function changeNotes(changes) {
  const items = changes.map((change) => el("li", `${stamp(change.time_s)}: ${change.text}`));
  return items.length ? [el("ol.note.changes", items)] : [];
}

export function curveCard(kind, { tags, series, title, height, nothing, onPick, ...options } = {}) {
  const { label, unit, scale, least_span: leastSpan, highest } = kindOf(kind);
  const draw = async (body) => {
    const all = await readCurves(series ?? seriesOf(kind, tags));
    const curves = all.filter((curve) => curve.values.some((value) => value !== null));
    if (!curves.length) {
      const last = all.find((curve) => curve.last)?.last;
      const why = last && last.quality !== "undefined" ? `${NOTHING} The last was ${ago(last.time_s)}${last.value === null ? `, flagged ${words(last.quality)}` : ""}.` : null;
      return body.replaceChildren(empty(why ?? nothing ?? "Nothing has been measured yet."));
    }
    namesOf(curves).forEach((name, index) => Object.assign(curves[index], { name, colour: colourFor(curves[index], index, curves) }));
    const range = timeRange(Math.min(...curves.map((curve) => curve.times_s[0])));
    const changes = changesOn(curves.map((curve) => curve.tags), range);
    lineChart(body, curves, { unit, scale, leastSpan, highest, range, height, onPick, overlay: changeLines(changes) });
    if (curves.some((curve) => curve.weather)) body.append(el("p.note", "The inner band is the noise. The paler one adds what the weather may have left."));
    body.append(...changeNotes(changes));
    const newest = curves.reduce((a, b) => (a.last.time_s >= b.last.time_s ? a : b));
    if (isStale(newest)) body.append(el("p.stale", `Stale: the last value was ${ago(newest.last.time_s)}.`));
  };
  return card(title ?? label, draw, options);
}

export const go = (page, query) => (location.hash = `${page}?${new URLSearchParams(query)}`);
export const toGathers = (series, time) => go("gathers", { series: series.id, time });

export function chooser(...choices) {
  const fields = choices.filter(([, options]) => options.length > 1);
  const boxes = fields.map(([label, options, value, change]) => select(label, options, value, (event) => change(event.target.value)));
  return boxes.length ? [{ node: el(".wide.row", boxes), draw() {} }] : [];
}

// The zones that a well has, at its own depths.
export function zonesIn(well = "") {
  const own = ([name, zone]) => [name, Object.hasOwn(zone.wells ?? {}, well) ? zone.wells[well] : zone];
  return Object.fromEntries(Object.entries(state.site.zones).map(own).filter(([, depths]) => depths));
}

export const zoneLines = (well) => (plot) => {
  const { ctx, bbox } = plot;
  const ratio = devicePixelRatio;
  Object.assign(ctx, { font: `${11 * ratio}px system-ui, sans-serif`, textAlign: "left", textBaseline: "top", lineWidth: ratio });
  for (const [name, zone] of Object.entries(zonesIn(well))) {
    const [top, bottom] = [zone.top_m, zone.bottom_m].map((depth) => plot.valToPos(depth, "y", true));
    ctx.setLineDash([4 * ratio, 4 * ratio]);
    ctx.strokeStyle = "#1b273366";
    ctx.strokeRect(bbox.left - 9, top, bbox.width + 18, bottom - top);
    ctx.fillStyle = "#ffffffcc";
    ctx.fillRect(bbox.left + 2 * ratio, top + ratio, ctx.measureText(name).width + 6 * ratio, 14 * ratio);
    ctx.fillStyle = "#1b2733";
    ctx.fillText(name, bbox.left + 5 * ratio, top + 3 * ratio);
  }
};
