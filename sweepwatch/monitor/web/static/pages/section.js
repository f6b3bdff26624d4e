// The vertical plane through a source and a well.
import { card, chooser, curveCard, zoneLines } from "../cards.js";
import { cellsOf, gridChart, quantile } from "../charts.js";
import { el, empty } from "../dom.js";
import { stamp } from "../format.js";
import { linked, seriesOf, state, view } from "../link.js";
import { eventRadius } from "../map/plan.js";
import { EVENT_COLOURS } from "./events.js";

const PLACE = ["source", "stream", "well", "sensor"];
const placeOf = (tags) => Object.fromEntries(PLACE.map((key) => [key, tags[key] ?? ""]));
const nameOf = ({ source, well, sensor, stream }) => `${source} to ${well || stream}, ${sensor}`;
const samePlace = (one, other) => PLACE.every((key) => (one[key] ?? "") === (other[key] ?? ""));

export const sectionLink = (tags, time) => `#section?${new URLSearchParams({ ...placeOf(tags), ...(time && { time }) })}`;
export const toSection = (series, time) => (location.hash = `section?${new URLSearchParams({ series: series.id, time })}`);

function marks({ tracks, events }) {
  return (plot) => {
    const { ctx } = plot;
    const ratio = devicePixelRatio;
    const at = ([along, depth]) => [plot.valToPos(along, "x", true), plot.valToPos(depth, "y", true)];
    const dot = (place, radius) => new Path2D(`M${at(place)}m${-radius * ratio} 0a1 1 0 0 0 ${2 * radius * ratio} 0a1 1 0 0 0 ${-2 * radius * ratio} 0`);
    ctx.setLineDash([]);
    Object.assign(ctx, { strokeStyle: "#1b2733", fillStyle: "#1b2733", lineWidth: 2.5 * ratio });
    for (const track of tracks) ctx.stroke(new Path2D(`M${track.map(at).join("L")}`));
    for (const { place, region, compact, light, magnitude } of events) {
      const colour = EVENT_COLOURS[light] ?? EVENT_COLOURS.other;
      Object.assign(ctx, { strokeStyle: `${colour}80`, fillStyle: compact ? colour : `${colour}70`, lineWidth: ratio });
      if (compact) ctx.stroke(new Path2D(`M${region.map(at).join("L")}`));
      for (const each of compact ? [place] : region) ctx.fill(dot(each, compact ? 0.8 * eventRadius(magnitude) : 1.5));
    }
  };
}

function panelsOf({ panels, counts_from: counts }) {
  const peak = (picture, share) => quantile(cellsOf(picture).map(Math.abs), share);
  const [sigmas, strongest] = [Math.max(2 * counts, peak(panels.change, 0.998)), peak(panels.baseline, 0.99) || 1];
  return [
    ["Baseline", panels.baseline, { limits: [-strongest, strongest], scale: 100, unit: "% of the direct wave" }],
    ["Change", panels.change, { limits: [-sigmas, sigmas], unit: `σ; a change counts from ${counts}σ` }],
    ["Illumination", panels.illumination, { limits: [0, 1], scale: 100, unit: "% of the best at its depth" }],
  ];
}

export function section(query) {
  const time = Number(query.get("time")) || null;
  const when = time ? { time_s: time } : {};
  const asked = Object.fromEntries(PLACE.map((key) => [key, query.get(key) ?? linked(query)?.tags[key]]).filter(([, value]) => value));
  const pair = { source: asked.source ?? "", stream: asked.stream ?? "", well: asked.well ?? "" };
  let shown;
  const draw = async (body) => {
    const { levels } = await view("field", when);
    const places = Object.values(levels).flatMap((level) => level.pairs.map((each) => placeOf(each.tags))).filter((each, at, all) => all.findIndex((other) => samePlace(each, other)) === at);
    const place = places.find((each) => samePlace(each, { ...each, ...asked })) ?? placeOf(asked);
    const found = await view("section", { ...place, ...when, days: state.days });
    if (shown === `${found?.time_s} ${found?.events.length}`) return;
    shown = `${found?.time_s} ${found?.events.length}`;
    const [series] = ["dt_differential_s", "dt_s"].flatMap((kind) => seriesOf(kind, { source: place.source, stream: place.stream, well: place.well }));
    const gathers = series && `#gathers?${new URLSearchParams({ series: series.id, time: time ?? Date.now() / 1000 + 86400 })}`;
    const links = el("p.row", el("a", { href: "#overview" }, "Back to the map"), gathers && el("a", { href: gathers }, "The gathers"), series && el("a", { href: `#shifts?series=${series.id}` }, "The time shifts"));
    if (!found) return body.replaceChildren(empty("This source and well have no section yet."), links);
    const others = chooser(["Source and well", places.map((each, at) => [at, nameOf(each)]), places.indexOf(place), (at) => (location.hash = sectionLink(places[at], time))]);
    const later = time && found.time_s > time + 1 && el("p.stale", "No section is kept from the time that you chose. This is the first after it.");
    const panels = panelsOf(found).map((panel) => [...panel, el("div")]);
    const about = el("p", el("b", nameOf(place)), `, as of ${stamp(found.time_s)}, along azimuth ${Math.round(found.azimuth_deg)}°.`, found.events.length > 0 && ` Dots are events within ${found.near_m} m of it.`);
    body.replaceChildren(el(".item", others.map((each) => each.node), about, later, el(".panels", panels.map(([name, , , holder]) => el("div", el("h3", name), holder))), links));
    const drawMarks = marks(found);
    const overlay = (plot) => [zoneLines(place.well), drawMarks].forEach((each) => each(plot));
    for (const [, picture, options, holder] of panels) gridChart(holder, picture, { ...options, xLabel: `from ${place.source}, m`, yLabel: "depth, m", down: true, height: 400, overlay });
  };
  return [
    card("Section", draw, { wide: true, note: "Grey is where this source and well cannot see. In the change, white is no change." }),
    curveCard("reflection_change", { tags: pair, wide: true, onPick: toSection, nothing: "No reflection has been measured from this source and well." }),
  ];
}
