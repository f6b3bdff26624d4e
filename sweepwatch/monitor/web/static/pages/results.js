import { NOTHING, card, chooser, curveCard, go, timeRange } from "../cards.js";
import { cellsOf, gridChart, quantile } from "../charts.js";
import { ask, el, empty, facts } from "../dom.js";
import { ago, kindOf, number, stamp, words } from "../format.js";
import { act, linked, request, seriesOf, state, view } from "../link.js";
import { injectionCards, massCards } from "./injection.js";
import { toSection } from "./section.js";

const pairs = (names) => names.map((name) => [name, name]);
const shown = (value) => (typeof value === "number" ? number(value) : typeof value === "object" ? null : `${value}`);
const plainFacts = (all) => facts(Object.entries(all).map(([key, value]) => [words(key), shown(value)]).filter(([, text]) => text));

export function source(query) {
  const names = Object.keys(state.site.schedules);
  const name = names.find((each) => each === (query.get("name") ?? linked(query)?.tags.source)) ?? names[0] ?? "";
  const tags = { source: name };
  const spectrogram = async (body) => {
    const picture = await view("pilot", tags);
    if (!picture) return body.replaceChildren(empty("No pilot has been recorded yet."));
    gridChart(body, picture, { limits: [-80, 0], unit: "dB", xLabel: "time in the sweep, s", yLabel: "Hz", height: 260 });
    body.append(el("p.note", `The sweep of ${stamp(picture.time_s)}, ${ago(picture.time_s)}.`));
  };
  return [
    ...chooser(["Source", pairs(names), name, (other) => go("source", { name: other })]),
    card(`The pilot of ${name || "the source"}`, spectrogram, { note: "A sound machine draws one bright line and faint harmonics." }),
    curveCard("pilot_fit_r2", { tags, height: 280, note: "It falls when the force is no longer m·r·ω²." }),
    ...["pilot_harmonic_ratio", "pilot_ok", "pilot_resonance_db"].map((kind) => curveCard(kind, { tags, height: 180 })),
    curveCard("pilot_resonance_hz", { tags, height: 180, nothing: "No peak or notch of 1 dB has appeared." }),
  ];
}

export function pressure(query) {
  const streams = [...new Set(seriesOf("comb_f0_hz").map((each) => each.tags.stream))];
  const stream = streams.find((each) => each === (query.get("stream") ?? linked(query)?.tags.stream)) ?? streams[0] ?? "";
  const spectrogram = async (body) => {
    const picture = await view("comb", { stream, days: state.days });
    if (!picture) return body.replaceChildren(empty(streams.length ? NOTHING : "No geophone string has been listened to yet."));
    const track = (plot) => {
      const size = 3 * devicePixelRatio;
      plot.ctx.fillStyle = "#4ff0ff";
      picture.f0_hz.forEach((hertz, at) => {
        if (hertz) plot.ctx.fillRect(plot.valToPos(picture.x[at], "x", true) - size / 2, plot.valToPos(hertz, "y", true) - size / 2, size, size);
      });
    };
    const limits = [0.05, 0.998].map((share) => quantile(cellsOf(picture), share));
    gridChart(body, picture, { limits, unit: "dB", yLabel: "Hz", range: timeRange(picture.x[0]), overlay: track });
  };
  const noComb = "No comb has been heard yet.";
  return [
    ...chooser(["String", pairs(streams), stream, (other) => go("pressure", { stream: other })]),
    card("Comb spectrogram", spectrogram, { wide: true, note: "Blue dots are the tracked f₀." }),
    curveCard("comb_f0_hz", { tags: { stream }, wide: true, height: 190, nothing: noComb }),
    curveCard("pressure_pa", { wide: true, height: 190, nothing: "No pressure gauge has reported." }),
    curveCard("pressure_proxy", { tags: { stream }, nothing: noComb }),
    curveCard("comb_pressure_pa", { tags: { stream }, nothing: "The comb has not been calibrated against a gauge." }),
    ...injectionCards(["injection_kg_s"]),
    ...massCards(),
    ...injectionCards(["temperature_c"]),
  ];
}

export const cement = () => [
  curveCard("cement_proxy_m_s", { wide: true, nothing: "Too few casing waves for a baseline yet.", note: "Casing-wave velocity against the well's own baseline. A change either way matters." }),
  ...(seriesOf("cement_interval_proxy_m_s").length ? [curveCard("cement_interval_proxy_m_s", { wide: true })] : []),
  curveCard("casing_velocity_m_s", { wide: true, nothing: "No casing wave has been seen yet." }),
];

const FIGURES = { vsp: "Vertical seismic profile", tomography: "Tomography", anisotropy: "Anisotropy", sweep_proposal: "Proposed sweep" };

async function acceptSweep(name, { points }) {
  const top = number(Math.max(...points.map(([, hertz]) => hertz)), 3);
  const warning = el("p", `${name} will sweep to ${top} Hz for ${number(points.at(-1)[0], 3)} s from now on. The limits are checked first.`);
  if (await ask("Accept the proposed sweep?", "Accept", warning)) act(`sources/${name}/accept-sweep`, "The sweep was accepted.");
}

async function figure({ id, kind, tags, time_s: time, facts: about, has_figure: drawn }) {
  const address = drawn && URL.createObjectURL(await (await request(`view/figures/${id}`)).blob());
  return el(
    ".item",
    el("h3", [FIGURES[kind], ...Object.values(tags)].join(" · ")),
    el("p.note", stamp(time)),
    drawn && el("img", { src: address, alt: FIGURES[kind], onload: () => URL.revokeObjectURL(address) }),
    plainFacts(about),
    kind === "sweep_proposal" && about.sweep && el(".row", el("button", { onclick: () => acceptSweep(tags.source, about.sweep) }, "Accept this sweep")),
  );
}

export function imaging() {
  let known = null;
  const draw = async (body) => {
    const found = await view("figures");
    if (known === found.map((each) => each.id).join()) return;
    body.replaceChildren(...(found.length ? await Promise.all(found.map(figure)) : [empty("No imaging job has run yet.")]));
    known = found.map((each) => each.id).join();
  };
  return [card("The newest images", draw, { wide: true })];
}

export function series(query) {
  const all = state.series.filter((each) => !each.per_channel);
  const kinds = [...new Set(all.map((each) => each.kind))];
  const kind = (all.find((each) => `${each.id}` === query.get("id")) ?? all[0])?.kind ?? "Series";
  const choose = (other) => go("series", { id: seriesOf(other)[0].id });
  return [...chooser(["Kind", kinds.map((each) => [each, kindOf(each).label]), kind, choose]), curveCard(kind, { wide: true, height: 360, onPick: kind === "reflection_change" && toSection })];
}
