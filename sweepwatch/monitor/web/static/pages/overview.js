import { bare, curveCard, isStale, liveCard, readCurves, toGathers } from "../cards.js";
import { el, pill, table } from "../dom.js";
import { ago, number, quantity, stamp } from "../format.js";
import { seriesOf, state } from "../link.js";
import { sourceState } from "./schedule.js";
import { arrays, mapCard } from "./shifts.js";

const openAlerts = () => state.now.alerts.filter((alert) => alert.state !== "pending");
const toneOf = (alerts) => (alerts.some((alert) => alert.severity === "critical") ? "critical" : alerts.length ? "warning" : "");

// What keeps the site from being watched now, before it has lasted long enough to be an alert.
function doubts() {
  const { status } = state.now;
  const shoots = state.site.sources.length > 0;
  const each = (section, judge) => Object.entries(status[section] ?? {}).map(([name, item]) => judge(name, item));
  return [
    each("streams", (name, stream) => !stream.connected && `no data from ${name}`),
    each("gauges", (name, gauge) => !gauge.connected && `no data from ${name}`),
    each("sources", (name, source) => source.waiting_for && `${name} is not sweeping (${source.waiting_for})`),
    each("outputs", (name, output) => output.error && `${name} cannot be reached`),
    each("parts", (name, part) => !part.running && `the ${name} part has failed`),
    status.stalled.map((work) => `${work} has stalled`),
    shoots && !state.series.some((series) => series.kind === "dt_s") && "there are no time shifts until the baseline is complete",
    shoots && !Object.values(state.site.zones).some((zone) => zone.role === "reference") &&
      "no zone is the reference, so nothing watches the reservoir or the seal",
  ].flat().filter(Boolean);
}

// The headline counts what is listed under it; anything else has a label of its own.
function verdict() {
  const [alerts, others] = [openAlerts(), doubts()];
  const inState = (wanted) => alerts.filter((alert) => alert.state === wanted);
  const counts = ["firing", "acknowledged"].map((name) => [inState(name).length, name]).filter(([count]) => count);
  const counted = counts.map(([count, name], at) => `${count} ${at ? "" : count > 1 ? "alerts " : "alert "}${name}`).join(", ");
  const link = (alert) => el("li", el("a", { href: "#alerts" }, alert.title), alert.state === "acknowledged" && " (acknowledged)");
  const silences = state.now.silences.map((silence) => `${silence.rule ?? "all rules"} until ${stamp(silence.until)}`);
  const aside = (label, items) => items.length > 0 && el("p", el("b", `${label}: `), `${items.join("; ")}.`);
  return el(
    `.verdict.${toneOf(alerts) || (others.length ? "warning" : "good")}`,
    el("h1", counted || (others.length ? "No alerts, but not fully watching" : "All is well")),
    alerts.length > 0 && el("ul", [...inState("firing"), ...inState("acknowledged")].map(link)),
    !alerts.length && !others.length && el("p", "No alerts, and every instrument is answering."),
    aside(alerts.length ? "Also not fully watching" : "Why", others),
    aside("Silenced", silences),
  );
}

const tile = (page, label, value, note, tone = "") =>
  el(`a.tile.${tone}`, { href: `#${page}` }, el("span.note", label), el("strong", value), el("span.note", note));

async function tiles() {
  const [array] = arrays();
  const onPage = (page) => (alert) => alert.page.split("?")[0] === page;
  const inZone = (zone) => (alert) => alert.place.zone === zone;
  const wanted = [
    ...(array ? seriesOf("dt_differential_s", array.tags) : []).map((series) => [[series], "shifts", series.tags.zone, inZone(series.tags.zone)]),
    [[...seriesOf("pressure_pa"), ...seriesOf("pressure_proxy")], "pressure", "Pressure", onPage("pressure")],
    [seriesOf("cement_proxy_m_s"), "cement", "Cement proxy", onPage("cement")],
    [seriesOf("event_rate_per_h", { event: "microseismic" }), "events", "Microseismic", onPage("events")],
  ];
  const curves = await readCurves(wanted.flatMap(([series]) => series));
  const measured = wanted.map(([series, page, label, concerns]) => {
    const own = series.map(({ id }) => curves.find((each) => each.id === id)).filter((each) => each?.last);
    const curve = own.find((each) => each.last.value !== null) ?? own[0];
    if (!curve) return null;
    const stale = isStale(curve);
    const note = `${stale ? "stale: " : ""}${ago(curve.last.time_s)}`;
    const { value } = curve.last;
    const rounded = page === "shifts" && value !== null ? Math.round(value * 1e6) / 1e6 : value; // to 1 µs
    return tile(page, label, quantity(curve.kind, rounded, 2), note, toneOf(openAlerts().filter(concerns)) || (stale ? "idle" : ""));
  });
  const { shots_processed: processed, shots_rejected: rejected, disk } = state.now.status;
  return el(
    ".tiles",
    measured,
    tile("schedule", "Shots processed", processed, `${rejected} rejected`),
    disk && tile("alerts", "Disk free", `${number(disk.free_bytes / 1e9, 3)} GB`, `${number(disk.used_bytes / 1e9, 2)} GB used`),
  );
}

function equipment() {
  const { status } = state.now;
  const rows = (section, describe) => Object.entries(status[section] ?? {}).map(([name, item]) => [name, ...describe(item)]);
  const lastShot = (source) => (source.last_shot ? `last shot ${ago(source.last_shot.time)}` : "no shot yet");
  const link = (device) => (device.connected ? pill("good", "connected") : pill("critical", "disconnected"));
  return table(
    ["Name", "State", "Detail"],
    [
      ...rows("sources", (source) => [pill(...sourceState(source)), lastShot(source)]),
      ...rows("listen", (source) => [pill("idle", "listening"), source.waiting_for ?? lastShot(source)]),
      ...rows("streams", (stream) => [link(stream), stream.connected ? `${stream.channels} channels at ${stream.rate_hz} Hz, ${stream.gaps} gaps${stream.set_aside ? `, ${stream.set_aside} files set aside` : ""}` : stream.error]),
      ...rows("gauges", (gauge) => [link(gauge), gauge.error ?? (gauge.last_reading && `read ${ago(gauge.last_reading)}`)]),
      ...rows("outputs", (output) => [output.error ? pill("warning", "unreachable") : pill("good", "delivering"), `${output.waiting} waiting, ${output.refused} refused`]),
    ],
    "Nothing is configured.",
  );
}

export function overview() {
  const [array] = arrays();
  const kind = "dt_differential_s";
  return [
    bare(verdict),
    bare(tiles, false),
    curveCard(kind, { tags: array?.tags, onPick: toGathers, height: 300, note: array && `${array.name}, less the reference zone's shift` }),
    mapCard(seriesOf(kind).length ? kind : "dt_s", array, { note: array?.name }),
    curveCard("dt_s", { tags: array?.tags, onPick: toGathers, note: "Weather moves every zone together." }),
    liveCard("Equipment", equipment),
  ];
}
