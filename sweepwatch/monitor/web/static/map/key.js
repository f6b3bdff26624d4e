// What stands beside the plan: its figures in words, and its key.
import { el } from "../dom.js";
import { ago, number, stamp } from "../format.js";
import { state } from "../link.js";
import { shadeOf, svg } from "./plan.js";

export const LEVELS = { reservoir: "Reservoir", above_seal: "Above the seal" };

export function area(squareMetres) {
  if (squareMetres >= 1e6) return `${number(squareMetres / 1e6, 2)} km²`;
  return `${Number(squareMetres.toPrecision(2)).toLocaleString("en")} m²`;
}

export function findingOn({ fronts, seen, pairs }) {
  if (fronts.length) return `${area(fronts.at(-1).area_m2)} changed`;
  return seen.rings.length ? "no change seen" : pairs.length ? "not seen" : "no image";
}

const swatch = (...parts) => svg("svg.swatch.plan", { viewBox: "-11 -8 22 16", "aria-hidden": true }, parts);
const patch = (kind, attributes) => svg(`rect.${kind}`, { x: -10.5, y: -7.5, width: 21, height: 15, rx: 2, ...attributes });
const entry = (mark, text) => el("li", swatch(mark), text);

export function figuresOf({ fronts, seen, pairs, smallest, spots }, present) {
  if (!pairs.length) {
    const why = present ? "There is no image of this level yet. One needs a baseline, a later shot, and a zone with this role." : "There was no image of this level then.";
    return el("p.note", why);
  }
  const [old, newest] = [pairs.filter((pair) => !pair.fresh), Math.max(...pairs.map((pair) => pair.time_s))];
  const figure = (name, value) => el("div", el("dt", name), el("dd", value));
  return [
    el(
      "dl.figures",
      figure("Changed", fronts.length ? area(fronts.at(-1).area_m2) : seen.rings.length ? "none seen" : "unknown"),
      figure("Seen", area(seen.area_m2)),
      smallest !== null && figure("Smallest visible", `${number(100 * smallest, 2)}%`),
      figure("Last image", present ? ago(newest) : stamp(newest).slice(5, 16)),
      Object.entries(spots).map(([name, finding]) => el(".spot-finding", el("dt", name), el("dd", finding))),
    ),
    old.length > 0 && el("p.stale", `${old.length} of ${pairs.length} views ${present ? "are" : "were"} out of date, and count as not seen. What they found is still drawn.`),
  ];
}

// As short as tells them apart.
function datesOf(times) {
  const text = (time, parts) => new Date(1000 * time).toLocaleString("en-GB", { timeZone: "UTC", day: "numeric", month: "short", ...parts });
  const days = new Set([...times, state.now.time_s].map((time) => stamp(time).slice(0, 10)));
  const year = [...days].some((day) => day.slice(0, 4) !== stamp(state.now.time_s).slice(0, 4)) && { year: "numeric" };
  const hour = new Set(times.map((time) => text(time, year))).size < times.length && { hour: "2-digit", minute: "2-digit" };
  return times.map((time) => text(time, { ...year, ...hour }));
}

export function keyOf({ layout, levels, role, pairs, events }) {
  const { fronts } = levels[role];
  const dates = datesOf(fronts.map((front) => front.time_s));
  const line = (kind) => svg(`path.${kind}`, { d: "M-9 0H9" });
  const deviated = Object.values(layout.wells).some(({ head, tracks }) => tracks.flat().some(([x, y]) => Math.hypot(x - head[0], y - head[1]) > 5));
  return [
    el(
      "ul.key.arrivals",
      { hidden: !fronts.length },
      el("li.note", "Changed by"),
      dates.map((date, index) => entry(patch("front", { fill: shadeOf(role, index, fronts.length) }), date)),
    ),
    el(
      "ul.key",
      role !== "above_seal" && levels.above_seal.fronts.length > 0 && entry(patch("leak"), "Above the seal"),
      fronts.length > 0 && entry(patch(`felt.${role}`), "Change felt nearby"),
      entry(patch("seen"), "Seen, no change"),
      entry(patch("unseen", { fill: "url(#unseen)" }), "Cannot see"),
    ),
    el(
      "ul.key.marks",
      entry(svg("g.wellhead.idle", {}, svg("circle", { r: 7 }), svg("circle.bore", { r: 2.5 })), "Well"),
      deviated && entry(line("track"), "Well track"),
      entry(svg("g.source", {}, svg("path", { d: "M0 -7l8 14h-16z" })), "Source"),
      pairs.length > 0 && entry(svg("g.pair", {}, line("ray")), "Section"),
      layout.fibres.length > 0 && entry(line("fibre"), "Fibre"),
      layout.geophones.length > 0 && entry(svg("path.geophones", { d: "M-6 0h0M0 0h0M6 0h0" }), "Geophones"),
      Object.keys(layout.spots).length > 0 && entry(svg("g.spot", {}, line("")), "Named spot"),
      events.some((each) => each.compact) && entry(svg("g.event", {}, svg("ellipse.region", { rx: 10, ry: 6.5 }), svg("circle", { r: 3 })), "Event, 95%"),
      events.some((each) => !each.compact) && entry(svg("g.event", {}, svg("path.cloud", { d: "M-8 4h0M-5 -2h0M0 -4h0M5 -2h0M8 4h0" })), "Unsure event"),
    ),
  ];
}
