// Every well as each source sees it, worst first.
import { el, pill } from "../dom.js";
import { ago } from "../format.js";
import { state, view } from "../link.js";

const TONES = ["critical", "warning", "idle", "good"];
const WORDS = { measured: "not judged", learning: "learning", not_measured: "not measured" };
const MOST_VIEWS = 6; // of one well; the rest are only named

export const byTone = (a, b) => TONES.indexOf(a.tone) - TONES.indexOf(b.tone);
export const openAlerts = () => state.now.alerts.filter((alert) => alert.state !== "pending");
export const toneOf = (alerts) => (alerts.some((alert) => alert.severity === "critical") ? "critical" : alerts.length ? "warning" : "");
const worst = (items) => [...items].sort(byTone)[0];

// An alert's place is a zone of a well. One that an earlier release left may name no well.
const alertsOn = (zone) => openAlerts().filter(({ place }) => place.zone === zone.zone && (place.well ?? zone.well) === zone.well);

function verdictOn(zone) {
  const alerts = alertsOn(zone);
  if (alerts.length) return { tone: toneOf(alerts), word: zone.role === "above_seal" ? "possible leak" : "changed" };
  if (zone.unwatched) return { tone: zone.state === "learning" ? "idle" : "warning", word: WORDS[zone.state] };
  if (zone.views.some((each) => each.level === "pending")) return { tone: "warning", word: "change suspected" };
  return zone.state === "watched" ? { tone: "good", word: "no change" } : null;
}

function milliseconds(shift) {
  const micro = Math.round(shift * 1e6);
  return `${micro < 0 ? "−" : "+"}${(Math.abs(micro) / 1e3).toFixed(3)} ms`;
}

// A value that is no longer measured is not shown: it would pass for the present.
function cell(zone, seen) {
  if (!seen) return { tone: "good", node: el("td.note", "–") };
  const measured = seen.state !== "not_measured" && seen.value !== null;
  const firing = seen.level === "firing" && toneOf(alertsOn(zone));
  const tone = firing || (seen.state === "not_measured" || seen.level !== "quiet" ? "warning" : seen.state === "watched" ? "good" : "idle");
  const text = measured ? milliseconds(seen.value) : WORDS[seen.state];
  const title = [seen.reason, seen.time_s && `last value ${ago(seen.time_s)}`].filter(Boolean).join("; ");
  const content = seen.series ? el("a", { href: `#shifts?series=${seen.series}` }, text) : text;
  return { tone, node: el(`td.${tone}`, { title }, content) };
}

function wellOf(name, all) {
  const zones = all.filter((zone) => zone.role !== "reference");
  const pairs = new Map(zones.flatMap((zone) => zone.views).filter((each) => each.source).map(({ source, stream }) => [`${source} ${stream}`, { source, stream }]));
  const streams = new Set([...pairs.values()].map((each) => each.stream));
  const rows = [...pairs.values()].map(({ source, stream }) => {
    const cells = zones.map((zone) => cell(zone, zone.views.find((each) => each.source === source && each.stream === stream)));
    return { tags: { source, stream, well: name ?? "" }, label: streams.size > 1 ? `${source} on ${stream}` : source, cells, tone: worst(cells).tone };
  }).sort((a, b) => byTone(a, b) || a.label.localeCompare(b.label, "en", { numeric: true }));
  const verdict = worst(all.map(verdictOn).filter(Boolean)) ?? { tone: "idle", word: "not judged" };
  return { name, all, zones, rows, ...verdict };
}

export async function readWells() {
  const covers = await view("wells");
  const names = [...new Set(covers.map((zone) => zone.well))];
  return names.map((name) => wellOf(name, covers.filter((zone) => zone.well === name))).sort(byTone);
}

function notesOn({ all }) {
  const notes = new Map();
  for (const zone of all.filter((each) => each.unwatched)) {
    const why = `${WORDS[zone.state]}: ${zone.reason}.`;
    notes.set(why, [...(notes.get(why) ?? []), zone.zone]);
  }
  const references = all.filter((zone) => zone.role === "reference");
  const borrows = references.every((zone) => zone.cause === "no_channels") && all.some((zone) => zone.state !== "not_measured");
  return [
    [...notes].map(([why, zones]) => el("p.note", el("b", zones.join(", ")), ` ${why}`)),
    borrows && el("p.note", "It has no reference zone of its own."),
  ];
}

export function wellTile(well) {
  const { name, zones, rows, tone, word } = well;
  const line = (row) => el("tr", el("th", row.label), row.cells.map((each) => each.node));
  const shown = rows.filter((row, at) => at < MOST_VIEWS || row.tone === "critical");
  const rest = rows.slice(shown.length);
  const head = el("thead", el("tr", el("th", "Source"), zones.map((zone) => el("th", zone.zone))));
  return el(
    `section.tile.well.${tone}`,
    el(".row", el("h2", name ? `Well ${name}` : "Zones"), pill(tone, word)),
    shown.length > 0 && el(".scroll", el("table", head, el("tbody", shown.map(line)))),
    rest.length > 0 && el("p.note", `Also from ${rest.map((row) => row.label).join(", ")}; none is worse than these.`),
    notesOn(well),
  );
}
