import { NOTHING, card, changeLines, changeNotes, changesOn, chooser, curveCard, go, timeRange, toGathers, zoneLines, zonesIn } from "../cards.js";
import { cellsOf, gridChart, quantile } from "../charts.js";
import { el, empty, facts } from "../dom.js";
import { kindOf, quantity, stamp } from "../format.js";
import { linked, seriesOf, state, view } from "../link.js";
import { injectionCards } from "./injection.js";
import { toSection } from "./section.js";

// Each source, stream and well that has zone values.
export function arrays() {
  const found = new Map();
  for (const { id, tags: { source, stream, well = "" } } of seriesOf("dt_s")) {
    const name = `${source} to ${stream}${well && ` in ${well}`}`;
    if (!found.has(name)) found.set(name, { id, name, tags: { source, stream, well } });
  }
  return [...found.values()];
}

export function mapCard(kind, array, options) {
  const { unit, scale } = kindOf(kind);
  const onPick = (time, depth, picture) => {
    const away = ({ tags }) => {
      const zone = zonesIn(tags.well)[tags.zone];
      return zone ? Math.max(zone.top_m - depth, depth - zone.bottom_m) : Infinity;
    };
    const [series] = seriesOf(kind, array.tags).sort((a, b) => away(a) - away(b));
    const [shot] = [...picture.x].sort((a, b) => Math.abs(a - time) - Math.abs(b - time));
    if (series) toGathers(series, shot);
  };
  const draw = async (body) => {
    const picture = array && (await view("map", { kind, ...array.tags, days: state.days }));
    if (!picture) return body.replaceChildren(empty(array ? NOTHING : "Nothing has been measured yet."));
    // Scaled to the zones: near the surface the weather would take the whole range.
    const zones = Object.values(zonesIn(array.tags.well));
    const inZone = picture.y.map((depth) => zones.some((zone) => zone.top_m <= depth && depth < zone.bottom_m));
    const limit = Math.max(quantile(cellsOf(picture).filter((_, at) => inZone[at % inZone.length]).map(Math.abs), 0.98), 2e-5);
    const range = timeRange(picture.x[0]);
    const changes = changesOn([array.tags], range);
    const overlay = (plot) => [zoneLines(array.tags.well), changeLines(changes)].forEach((draw) => draw(plot));
    gridChart(body, picture, {
      ...{ limits: [-limit, limit], unit: `${unit}; grey: no value`, scale, yLabel: "depth, m", down: true },
      ...{ range, overlay, onPick: (time, depth) => onPick(time, depth, picture) },
    });
    body.append(...changeNotes(changes));
  };
  return card("Time shift by depth", draw, options);
}

export function shifts(query) {
  const all = arrays();
  const asked = linked(query);
  const array = all.find((each) => seriesOf(asked?.kind, each.tags).includes(asked)) ?? all[0];
  const kinds = ["dt_differential_s", "dt_s"].filter((kind) => kind === "dt_s" || seriesOf(kind).length);
  const kind = kinds.find((each) => each === query.get("kind")) ?? kinds[0];
  const zones = { tags: array?.tags, onPick: toGathers };
  const ifMeasured = (other, options) => (seriesOf(other, array?.tags).length ? [curveCard(other, { tags: array?.tags, ...options })] : []);
  const matched = ifMeasured("nrms_matched", zones);
  return [
    ...chooser(
      ["Array", all.map((each) => [each.id, each.name]), array?.id, (series) => go("shifts", { series, kind })],
      ["Shift", kinds.map((each) => [each, kindOf(each).label]), kind, (other) => go("shifts", { series: array.id, kind: other })],
    ),
    mapCard(kind, array, { wide: true, note: "Red is later than the baseline: slower rock on the way down. Click for the gathers." }),
    curveCard(kind, { ...zones, wide: true, note: "Click a value for its gathers. Drag to zoom; double-click to zoom out." }),
    ...ifMeasured("dt_shear_differential_s", { wide: true, note: "CO₂ slows P and barely touches S. Pressure changes both." }),
    ...ifMeasured("reflection_change", { wide: true, onPick: toSection, note: "The strongest between the source and the well. Click a value for its section." }),
    curveCard("rain_mm_h", { wide: true, height: 130, nothing: "No rain gauge has reported." }),
    curveCard("pressure_pa", { wide: true, height: 150, title: "Injection pressure", nothing: "No pressure gauge has reported." }),
    ...injectionCards(["injection_kg_s"]),
    curveCard("nrms", zones),
    ...matched,
    curveCard("snr", { ...zones, wide: matched.length > 0 }),
  ];
}

export function gathers(query) {
  let shown = false;
  const draw = async (body) => {
    if (shown) return;
    const known = linked(query)?.per_channel === false;
    const found = known ? await view(`gathers/${query.get("series")}`, { time_s: Number(query.get("time")) || 0 }) : { missing: "There is no such series." };
    shown = true;
    const back = el("p", el("a", { href: `#shifts?${new URLSearchParams({ series: query.get("series") })}` }, "Back to the time shifts"));
    if (!found.kind) return body.replaceChildren(empty(found.missing), back);
    const { kind, value, sigma, origin } = found;
    const about = facts([
      [kindOf(kind).label, value === null ? `no value: ${found.quality}` : `${quantity(kind, value)}${sigma ? ` ± ${quantity(kind, sigma, 2)}` : ""}`],
      ["Where", Object.entries(found.tags).map((pair) => pair.join(" ")).join(", ")],
      ["Time", `${stamp(found.time_s)} UTC`],
      ["Shots", origin.shots?.join(", ")],
      ["Made with", ["baseline", "pilot", "settings", "version"].filter((key) => origin[key]).map((key) => `${key} ${origin[key]}`).join(", ")],
    ]);
    const panels = Object.entries(found.panels ?? {}).map(([name, picture]) => [name, picture, el("div")]);
    const partial = found.shots_kept < origin.shots?.length && el("p.stale", `Only ${found.shots_kept} of its shots are still on disk.`);
    const titled = panels.map(([name, , holder]) => el("div", el("h3", name[0].toUpperCase() + name.slice(1)), holder));
    body.replaceChildren(el(".item", about, partial, found.missing && empty(found.missing), el(".panels", titled), back));
    for (const [name, picture, holder] of panels) {
      const limit = name === "difference" ? Math.max(quantile(cellsOf(picture).map(Math.abs), 0.998), 1e-3) : 1;
      gridChart(holder, picture, { limits: [-limit, limit], unit: "of the peak", xLabel: "lag, ms", yLabel: "depth, m", down: true, height: 420, overlay: zoneLines(found.tags.well) });
    }
  };
  return [card("The gathers behind a value", draw, { wide: true, note: "Both share one wavelet. Each channel is scaled to its peak in the baseline. Grey: no usable record." })];
}
