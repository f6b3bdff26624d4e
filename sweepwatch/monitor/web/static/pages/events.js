// The traffic light, magnitudes beside injection, and the catalogues.
import { bare, card, curveCard, timeRange } from "../cards.js";
import { dotChart, gridChart } from "../charts.js";
import { el, empty, fill, pill, table } from "../dom.js";
import { number, quantity, stamp } from "../format.js";
import { state, view } from "../link.js";
import { injectionCards } from "./injection.js";

export const LIGHT_TONES = { red: "critical", amber: "warning", green: "good" };
export const EVENT_COLOURS = { red: "#e0140a", amber: "#e08a00", other: "#26323e" };
const MOST_ROWS = 25;
const LIGHT_WORDS = { green: "No event has reached a limit.", unknown: "No samples are coming in that a limit can be judged on.", "not set": "The site file sets no limits." };

export function trafficLight() {
  const light = state.now.status.traffic_light;
  if (!light) return null;
  const lamps = el("span.lamps", { ariaHidden: true }, Object.keys(LIGHT_TONES).map((colour) => el(`i.${colour}.${colour === light.state ? "lit" : ""}`)));
  return el(`a.light.${LIGHT_TONES[light.state] ?? "idle"}`, { href: "#events" }, lamps, el("span", el("span.note", "Seismic traffic light"), el("strong", light.state)));
}

function lightAndCauses() {
  const light = state.now.status.traffic_light;
  const causes = light?.causes.length ? el("ul", light.causes.map((cause) => el("li", cause))) : el("p", LIGHT_WORDS[light?.state]);
  return light && el(`.verdict.beside.${LIGHT_TONES[light.state] ?? "idle"}`, causes, trafficLight());
}

const sizeOf = (event) => (event.magnitude !== null ? `Mw ${event.magnitude.toFixed(1)}` : event.relative_magnitude !== null ? `relative size ${event.relative_magnitude.toFixed(1)}` : "no size").replace("-", "−");
const linkTo = (event) => (event.detections?.length ? `#events?id=${event.detections[0]}` : "#events");

export async function readEvents() {
  const { events, count } = await view("located", { days: state.days });
  const deep = (event) => (event.place ? `, ${Math.round(event.place[2])} m deep` : "");
  const labelled = events.map((each) => ({ ...each, href: linkTo(each), key: `event ${each.id}`, label: `Event of ${stamp(each.time_s)}, ${sizeOf(each)}${deep(each)}` }));
  return { events: labelled, leftOut: count > events.length && el("p.note", `Of ${count} events in this period, these are the newest and the largest.`) };
}

// Relative sizes are on another scale, and never share an axis with Mw.
async function magnitudes(body) {
  const { events, leftOut } = await readEvents();
  const scales = [["magnitude", "Mw"], ["relative_magnitude", "relative size"]].filter(([key]) => events.some((each) => each[key] !== null));
  const holders = scales.map(() => el("div"));
  body.replaceChildren(...(holders.length ? holders : [empty("No event has been sized in this period.")]), leftOut || "");
  scales.forEach(([key, unit], at) => {
    const dots = events.filter((each) => each[key] !== null).map((each) => ({ ...each, value: each[key], colour: EVENT_COLOURS[each.light] ?? EVENT_COLOURS.other }));
    const limits = key === "magnitude" ? Object.entries(state.site.magnitude_limits).map(([name, value]) => ({ name, value, colour: EVENT_COLOURS[name] })) : [];
    dotChart(holders[at], dots, { unit, limits, range: timeRange(dots[0].time_s), onPick: (dot) => (location.hash = dot.href) });
  });
}

async function located(body) {
  const { events } = await readEvents();
  const within = (value, sigma) => `${number(Math.round(value), 9)} ± ${Math.ceil(sigma)}`;
  const row = (each) => [
    el("a", { href: each.href }, stamp(each.time_s)),
    each.light ? pill(LIGHT_TONES[each.light] ?? "idle", each.light) : each.kind,
    sizeOf(each),
    ...[0, 1, 2].map((axis) => (each.place && (each.compact || axis === 2) ? within(each.place[axis], each.sigmas[axis]) : null)),
    each.place && `${Math.round(each.well_distance_m)} m from ${each.nearest_well || "the sensors"}`,
    each.pgv_m_s && quantity("event_pgv_m_s", each.pgv_m_s, 2),
  ];
  const listed = events.filter((each, at) => each.light in LIGHT_TONES || at >= events.length - MOST_ROWS).reverse();
  fill(body, table(["Time", "Kind", "Size", "East, m", "North, m", "Depth, m", "Distance", "Ground velocity"], listed.map(row), "No events in this period."));
}

async function detections(body) {
  const cell = (value) => (typeof value === "number" ? number(value, 3) : null);
  const rows = (await view("events", { days: state.days })).map(({ id, time_s: time, tags, facts: event }) => [
    el("a", { href: `#events?id=${id}` }, stamp(time)),
    ...[event.kind, tags.stream, ...[event.duration_s, event.snr, event.distance_m, event.azimuth_deg].map(cell), event.family],
  ]);
  fill(body, table(["Time", "Kind", "Stream", "Lasts, s", "SNR", "Distance, m", "Azimuth, °", "Family"], rows, "No events in this period."));
}

export function events(query) {
  const chosen = Number.parseInt(query.get("id")) || null;
  const waveforms = async (body) => {
    const picture = await view(`waveforms/${chosen}`);
    if (!picture) return body.replaceChildren(empty("Its waveforms are no longer kept."));
    gridChart(body, picture, { limits: [-1, 1], unit: "of each channel's peak", xLabel: "time, s", yLabel: "channel", down: true });
  };
  return [
    ...(chosen > 0 ? [card(`Waveforms of event ${chosen}`, waveforms, { wide: true })] : []),
    bare(lightAndCauses),
    card("Magnitude", magnitudes, { wide: true }),
    ...injectionCards(["injection_kg_s", "pressure_pa"]),
    curveCard("event_rate_per_h", { wide: true }),
    card("Place and size", located, { wide: true, note: "The newest, and those that turned the light. ± is one standard deviation." }),
    card("The latest events", detections, { wide: true, note: "As each well detected them." }),
  ];
}
