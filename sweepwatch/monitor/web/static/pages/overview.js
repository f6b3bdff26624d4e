import { bare, curveCard, isStale, liveCard, readCurves, toGathers } from "../cards.js";
import { el, pill, table } from "../dom.js";
import { ago, number, quantity, stamp } from "../format.js";
import { linked, seriesOf, state } from "../link.js";
import { fieldCard } from "../map/card.js";
import { LIGHT_TONES, trafficLight } from "./events.js";
import { sourceState } from "./schedule.js";
import { arrays, mapCard } from "./shifts.js";
import { byTone, openAlerts, readWells, toneOf, wellTile } from "./wells.js";

function unwatched(coverage) {
  const words = { not_measured: "not measured", learning: "still being learnt", measured: "judged by no rule" };
  return Object.entries(words).map(([wanted, word]) => {
    const zones = coverage.filter((zone) => zone.unwatched && zone.state === wanted);
    const wells = [...new Set(zones.map((zone) => zone.well).filter(Boolean))];
    const which = zones.length === 1 ? zones[0].zone : `${zones.length} zones`;
    return zones.length > 0 && `${which}${wells.length ? ` in ${wells.join(", ")}` : ""} ${zones.length === 1 ? "is" : "are"} ${word}`;
  });
}

// What keeps the site from being watched now, before it has lasted long enough to be an alert.
function doubts() {
  const { status } = state.now;
  const shoots = state.site.sources.length > 0;
  const each = (section, judge) => Object.entries(status[section] ?? {}).map(([name, item]) => judge(name, item));
  return [
    each("streams", (name, stream) => !stream.connected && `no data from ${name}`),
    each("gauges", (name, gauge) => !gauge.connected && `no data from ${name}`),
    each("sources", (name, source) => source.waiting_for && `${name} is not sweeping (${source.waiting_for})`),
    each("outputs", (name, output) => output.error && `${name} is failing`),
    each("parts", (name, part) => !part.running && `the ${name} part has failed`),
    status.traffic_light?.state === "unknown" && "the traffic light has no samples to judge",
    status.stalled.map((work) => `${work} has stalled`),
    unwatched(status.coverage),
    shoots && !status.coverage.some((zone) => zone.unwatched || zone.state === "watched") && "no zone has a role that a rule watches",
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
  const suspected = state.now.alerts.filter((alert) => alert.state === "pending" && alert.place.zone).map((alert) => alert.title);
  const watched = state.now.status.coverage.filter((zone) => zone.state === "watched");
  const names = (key) => [...new Set(watched.map((zone) => zone[key]).filter(Boolean))].join(", ");
  const claim = watched.length ? ` Measured lately and unchanged: ${names("zone")}${names("well") && ` in ${names("well")}`}.` : "";
  const calm = suspected.length ? "No alerts, but a change is suspected" : "All is well";
  const light = state.now.status.traffic_light?.state;
  const raised = ["amber", "red"].includes(light) && `The seismic traffic light is ${light}`; // before its alert is
  const tone = light === "red" ? "critical" : toneOf(alerts) || (raised && LIGHT_TONES[light]);
  const aside = (label, items) => items.length > 0 && el("p", el("b", `${label}: `), `${items.join("; ")}.`);
  const words = el(
    "div",
    el("h1", counted || raised || (others.length ? "No alerts, but not fully watching" : calm)),
    alerts.length > 0 && el("ul", [...inState("firing"), ...inState("acknowledged")].map(link)),
    !alerts.length && !raised && !others.length && !suspected.length && el("p", `Every instrument is answering.${claim}`),
    aside("Suspected", suspected),
    aside(alerts.length ? "Also not fully watching" : "Why", others),
    aside("Silenced", silences),
  );
  return el(`.verdict.beside.${tone || (others.length ? "warning" : suspected.length ? "idle" : "good")}`, words, trafficLight());
}

const tile = (page, label, value, note, tone = "") =>
  el(`a.tile.${tone}`, { href: `#${page}` }, el("span.note", label), el("strong", value), el("span.note", note));

const lastShot = (source) => (source.last_shot ? `last shot ${ago(source.last_shot.time)}` : "no shot yet");

function sources() {
  const { status } = state.now;
  const own = (name) => toneOf(openAlerts().filter((alert) => alert.place.source === name));
  const entry = (name, [usual, text], note) => {
    const [{ tone }] = [{ tone: usual }, { tone: own(name) || usual }].sort(byTone);
    // A sweep is no trouble, and must not shuffle the tiles.
    return { tone: own(name) || (text === "sweeping" ? "good" : tone), shown: ["schedule", `Source ${name}`, text, note, tone] };
  };
  return [
    ...Object.entries(status.sources).map(([name, source]) => entry(name, sourceState(source), lastShot(source))),
    ...Object.entries(status.listen).map(([name, source]) => entry(name, ["idle", "listening"], source.waiting_for ?? lastShot(source))),
  ];
}

// One tile for each gauge or well that has the quantity, by the first of its series with a value.
async function readings() {
  const wanted = [
    [seriesOf("pressure_pa"), "pressure", "Pressure"],
    [seriesOf("injection_kg_s"), "pressure", "Injection"],
    [seriesOf("pressure_proxy"), "pressure", "Pressure proxy"],
    [seriesOf("cement_proxy_m_s"), "cement", "Cement proxy"],
    [seriesOf("event_rate_per_h", { event: "microseismic" }), "events", "Microseismic"],
  ];
  const curves = (await readCurves(wanted.flatMap(([series]) => series))).filter((each) => each.last);
  const placeOf = (tags) => tags.gauge ?? tags.well ?? tags.stream ?? "";
  return wanted.flatMap(([series, page, label]) => {
    const own = curves.filter((curve) => series.some(({ id }) => id === curve.id));
    return [...new Set(own.map((curve) => placeOf(curve.tags)))].map((place) => {
      const here = own.filter((curve) => placeOf(curve.tags) === place);
      const curve = here.find((each) => each.last.value !== null) ?? here[0];
      const alerts = openAlerts().filter((alert) => alert.page.split("?")[0] === page && placeOf(alert.place) === place);
      const stale = isStale(curve);
      const tone = toneOf(alerts) || (stale ? "idle" : "");
      const note = `${stale ? "stale: " : ""}${ago(curve.last.time_s)}`;
      return { tone: tone || "good", shown: [page, [label, place].filter(Boolean).join(", "), quantity(curve.kind, curve.last.value, 2), note, tone] };
    });
  });
}

// The readings are fetched again only when the list of series is, which is on new data.
let kept = {};
async function tiles() {
  if (kept.series !== state.series) kept = { series: state.series, readings: await readings() };
  const { shots_processed: processed, shots_rejected: rejected, disk } = state.now.status;
  return el(
    ".tiles",
    [...sources(), ...kept.readings].sort(byTone).map((each) => tile(...each.shown)),
    tile("schedule", "Shots processed", processed, `${rejected} rejected`),
    disk && tile("alerts", "Disk free", `${number(disk.free_bytes / 1e9, 3)} GB`, `${number(disk.used_bytes / 1e9, 2)} GB used`),
  );
}

function equipment() {
  const { status } = state.now;
  const rows = (section, describe) => Object.entries(status[section] ?? {}).map(([name, item]) => [name, ...describe(item)]);
  const link = (device) => (device.connected ? pill("good", "connected") : pill("critical", "disconnected"));
  return table(
    ["Name", "State", "Detail"],
    [
      ...rows("sources", (source) => [pill(...sourceState(source)), lastShot(source)]),
      ...rows("listen", (source) => [pill("idle", "listening"), source.waiting_for ?? lastShot(source)]),
      ...rows("streams", (stream) => [link(stream), stream.connected ? `${stream.channels} channels at ${stream.rate_hz} Hz, ${stream.gaps} gaps${stream.set_aside ? `, ${stream.set_aside} files set aside` : ""}` : stream.error]),
      ...rows("gauges", (gauge) => [link(gauge), gauge.error ?? (gauge.last_reading && `read ${ago(gauge.last_reading)}`)]),
      ...rows("outputs", (output) => [output.error ? pill("warning", "failing") : pill("good", "delivering"), `${output.waiting} waiting, ${output.refused} refused`]),
    ],
    "Nothing is configured.",
  );
}

// The plots are of the array that the worst alert on a zone points to. They show time shifts, so a
// change in those, even a suspected one, comes before one in a reflection.
function worstArray() {
  const alerts = state.now.alerts.filter((alert) => alert.place.zone).map((alert) => ({ ...alert, tone: toneOf([alert]) }));
  const behind = (a, b, test) => test(a) - test(b);
  const [alert] = alerts.sort(
    (a, b) =>
      behind(a, b, (each) => !each.page.startsWith("shifts")) ||
      behind(a, b, (each) => each.state === "pending") ||
      byTone(a, b) ||
      behind(a, b, (each) => each.state !== "firing"),
  );
  const series = alert && linked(new URLSearchParams(alert.page.split("?")[1]));
  const all = arrays();
  return all.find((each) => series && seriesOf(series.kind, each.tags).includes(series)) ?? all[0];
}

export function overview() {
  const array = worstArray();
  const kind = "dt_differential_s";
  return [
    bare(verdict),
    fieldCard(),
    bare(async () => el(".wells", (await readWells()).map(wellTile))),
    bare(tiles),
    curveCard(kind, { tags: array?.tags, onPick: toGathers, height: 300, note: array && `${array.name}, less the reference zone's shift` }),
    mapCard(seriesOf(kind).length ? kind : "dt_s", array, { note: array?.name }),
    curveCard("dt_s", { tags: array?.tags, onPick: toGathers, note: `${array ? `${array.name}. ` : ""}Weather moves every zone together.` }),
    liveCard("Equipment", equipment),
  ];
}
