// The plan view itself: SVG in pixels, drawn afresh at each zoom so that marks keep their size.
import { number } from "../format.js";

export const SHADES = {
  reservoir: ["#43208a", "#5e35a8", "#7b55c2", "#9a79d5", "#b69de4"],
  above_seal: ["#7a0d0d", "#ad1f17", "#d8452b", "#ef7d52", "#f6a27a"],
};
const MARGIN = 38; // pixels, for the names at the edge
const LEAST_SPAN_M = 100;

export function svg(spec, attributes = {}, ...parts) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  if (classes.length) node.classList.add(...classes.filter(Boolean));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...parts.flat(3).filter(Boolean));
  return node;
}

// The earliest of the fronts is the darkest, and a lone one is of middle shade.
export const shadeOf = (role, index, count) => SHADES[role][count > 1 ? Math.round((4 * index) / (count - 1)) : 1];
export const eventRadius = (size) => (size === null ? 3 : Math.max(2.5, Math.min(11, 5.5 + 1.5 * size)));
export const metres = (length) => (length >= 1000 ? `${number(length / 1000, 3)} km` : `${number(length, 3)} m`);

export function boundsOf(points) {
  const edge = (axis, pick) => points.reduce((best, point) => pick(best, point[axis]), points[0]?.[axis] ?? 0);
  const [west, east, south, north] = [edge(0, Math.min), edge(0, Math.max), edge(1, Math.min), edge(1, Math.max)];
  return { x: (west + east) / 2, y: (south + north) / 2, wide: Math.max(east - west, LEAST_SPAN_M), tall: Math.max(north - south, LEAST_SPAN_M) };
}

// `look` is the user's zoom, and how far they have moved the middle, in metres.
export function frameOf(bounds, width, height, look) {
  const margin = Math.min(MARGIN, width / 10);
  const scale = look.zoom * Math.min((width - 2 * margin) / bounds.wide, (height - 2 * MARGIN) / bounds.tall);
  const [x, y] = [bounds.x + look.east, bounds.y + look.north];
  const at = ([east, north]) => [width / 2 + (east - x) * scale, height / 2 - (north - y) * scale].map((each) => Math.round(10 * each) / 10);
  const holds = (place) => at(place).every((pixel, axis) => pixel > 0 && pixel < [width, height][axis]);
  return { width, height, scale, x, y, at, holds, path: (lines, end = "") => lines.map((line) => `M${line.map(at).join("L")}${end}`).join("") };
}

function roundStep(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * [5, 2, 1].find((each) => each * power <= most);
}

// Grid lines are one scale bar apart, and carry the site's own coordinates.
function grid(frame, step) {
  const ticks = (middle, pixels) => {
    const first = Math.ceil((middle - pixels / 2 / frame.scale) / step);
    return Array.from({ length: Math.ceil(pixels / frame.scale / step) }, (_, index) => (first + index) * step);
  };
  const across = ticks(frame.x, frame.width).map((east) => [frame.at([east, 0])[0], east]);
  const up = ticks(frame.y, frame.height).map((north) => [frame.at([0, north])[1], north]);
  return svg(
    "g.grid",
    { "aria-hidden": true },
    svg("path", { d: [...across.map(([x]) => `M${x} 0V${frame.height}`), ...up.map(([y]) => `M0 ${y}H${frame.width}`)].join("") }),
    across.filter(([x]) => x > 30 && x < frame.width - 90).map(([x, east]) => svg("text", { x: x + 3, y: 12 }, number(east, 9))),
    up.filter(([y]) => y > 30 && y < frame.height - 45).map(([y, north]) => svg("text", { x: 4, y: y - 3 }, number(north, 9))),
  );
}

function scaleAndNorth(frame, step) {
  const length = step * frame.scale;
  return [
    svg("g.scale-bar", { transform: `translate(14 ${frame.height - 14})` }, svg("path", { d: `M0 -6V0H${length}V-6` }), svg("text", { x: length / 2, y: -6 }, metres(step))),
    svg("g.north", { transform: `translate(${frame.width - 24} ${frame.height - 14})` }, svg("path", { d: "M0 -22L6 0L0 -5L-6 0Z" }), svg("text", { y: -27 }, "N")),
  ];
}

// Each name takes the first of four places that is free, or else the first that is on the map.
function labeller(frame, marks) {
  const buttons = [frame.width - 50, 0, 50, 125];
  const taken = [buttons, ...marks.map(([x, y]) => [x - 7, y - 7, 14, 14])];
  const fits = ([x, , w]) => x > 0 && x + w < frame.width;
  const clear = ([x, y, w, h]) => taken.every(([a, b, c, d]) => x > a + c || a > x + w || y > b + d || b > y + h);
  return (name, [x, y], kind) => {
    const wide = 7.6 * name.length;
    const boxes = [[x + 11, y - 7], [x - 11 - wide, y - 7], [x - wide / 2, y - 25], [x - wide / 2, y + 11]].map((corner) => [...corner, wide, 14]);
    const box = boxes.filter(fits).find(clear) ?? boxes.find(fits) ?? boxes[0];
    taken.push(box);
    return svg(`text.name.${kind}`, { x: box[0] + wide / 2, y: box[1] + 11 }, name);
  };
}

const link = (kind, { href, label, key }, ...parts) => svg(`${href ? "a" : "g"}.${kind}`, { ...(href && { href, "data-key": key ?? href }), "aria-label": label }, svg("title", {}, label), parts);

function spot(frame, { points_m: points, radius_m: radius }) {
  const [[cx, cy], d] = [frame.at(points[0]), frame.path([points])];
  if (points.length > 1) return svg("g.spot", {}, svg("path.reach", { d, "stroke-width": 2 * radius * frame.scale }), svg("path", { d }));
  return svg("g.spot", {}, svg("circle", { cx, cy, r: radius * frame.scale }), svg("path.pin", { d: `M${cx} ${cy}m0 -5.5l5.5 5.5l-5.5 5.5l-5.5 -5.5z` }));
}

// An event whose region is a ring or has two sides is drawn as its likely places, and has no dot.
function event(frame, each) {
  const [cx, cy] = frame.at(each.place);
  const cloud = !each.compact && svg("path.cloud", { d: each.region.map((place) => `M${frame.at(place)}h0`).join("") });
  const dot = !cloud && [svg("path.region", { d: frame.path([each.region], "Z") }), svg("circle", { cx, cy, r: eventRadius(each.magnitude) })];
  const mark = link(`event.${["amber", "red"].includes(each.light) ? each.light : ""}`, each, cloud, dot);
  mark.setAttribute("tabindex", -1); // hundreds of stops would trap the keyboard; the Events page lists them
  return mark;
}

export function drawPlan(frame, { layout, levels, role, pairs, wells, events }) {
  const area = (rings) => frame.path(rings, "Z");
  const step = roundStep(Math.min(frame.width / 3.5, 150) / frame.scale);
  const { seen, felt, fronts } = levels[role];
  const leak = role !== "above_seal" && levels.above_seal.fronts.at(-1);
  const [sources, spots] = [Object.entries(layout.sources), Object.entries(layout.spots)];
  const middle = (points) => [0, 1].map((axis) => (points[points.length >> 1][axis] + points[(points.length - 1) >> 1][axis]) / 2);
  const named = [
    ...wells.map((well) => [well.name || "well", well.head, "of-well"]),
    ...sources.map(([name, place]) => [name, place, "of-source"]),
    ...spots.map(([name, { points_m: points }]) => [name, middle(points), "of-spot"]),
  ].filter(([, place]) => frame.holds(place)).map(([name, place, kind]) => [name, frame.at(place), kind]);
  const label = labeller(frame, named.map(([, place]) => place));
  const hatch = svg("pattern", { id: "unseen", width: 7, height: 7, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" }, svg("path", { d: "M3 0V7" }));
  return [
    svg("defs", {}, hatch),
    svg("rect.unseen", { width: frame.width, height: frame.height, fill: "url(#unseen)" }),
    svg("path.seen", { d: area(seen.rings) }),
    svg(`path.felt.${role}`, { d: area(felt.rings) }),
    fronts.map((front, index) => svg("path.front", { d: area(front.rings), fill: shadeOf(role, index, fronts.length) })).reverse(),
    leak && svg("path.leak", { d: area(leak.rings) }),
    grid(frame, step),
    spots.map(([, each]) => spot(frame, each)),
    svg("path.fibre", { d: frame.path(layout.fibres) }),
    svg("path.geophones", { d: layout.geophones.map((place) => `M${frame.at(place)}h0`).join("") }),
    pairs.map((pair) => link("pair", pair, svg("path.footprint", { d: area(pair.seen) }), svg("path.grip", { d: frame.path([pair.line]) }), svg("path.ray", { d: frame.path([pair.line]) }))),
    wells.map((well) => svg("path.track", { d: frame.path(well.tracks) })),
    events.filter((each) => !each.compact || frame.holds(each.place)).map((each) => event(frame, each)),
    sources.map(([name, place]) => link("source", { href: `#source?${new URLSearchParams({ name })}`, label: `Source ${name}` }, svg("path", { d: `M${frame.at(place)}m0 -9l8.5 15h-17z` }))),
    wells.map((well) => link(`wellhead.${well.tone}`, well, svg("circle", { cx: frame.at(well.head)[0], cy: frame.at(well.head)[1], r: 7.5 }), svg("circle.bore", { cx: frame.at(well.head)[0], cy: frame.at(well.head)[1], r: 2.5 }))),
    svg("g", { "aria-hidden": true }, named.map((each) => label(...each))),
    scaleAndNorth(frame, step),
  ].flat().filter(Boolean);
}
