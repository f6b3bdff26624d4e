// The field's map, with its level, time and zoom. They are kept when the page is built again.
import { el, fill, toast } from "../dom.js";
import { stamp } from "../format.js";
import { request, seriesOf, state, view } from "../link.js";
import { readEvents } from "../pages/events.js";
import { sectionLink } from "../pages/section.js";
import { readWells } from "../pages/wells.js";
import { LEVELS, figuresOf, findingOn, keyOf } from "./key.js";
import { WHOLE, movable } from "./moving.js";
import { boundsOf, drawPlan, frameOf, svg } from "./plan.js";

const STEPS = 100;
const PLAY_STEPS = 4;
const PLAY_MS = 250;
const chosen = { role: null, time: null, look: { ...WHOLE } }; // null: the more urgent level, and now

// A pair that has no image yet still has its line, which leads to its time shifts.
function pairsOf(layout, level) {
  const lineOf = ({ source, well = "" }) => {
    const deepest = layout.wells[well]?.tracks.flat().reduce((a, b) => (a[2] >= b[2] ? a : b));
    return layout.sources[source] && deepest && [layout.sources[source], deepest];
  };
  const nameOf = ({ source, well }) => `${source} to ${well || "the well"}`;
  const found = new Map();
  for (const { id, tags } of seriesOf("dt_s")) found.set(nameOf(tags), { href: `#shifts?series=${id}`, label: `${nameOf(tags)}: no image. Open its time shifts`, line: lineOf(tags), seen: [] });
  const rank = (pair) => 2 * (pair.since_s !== null) + pair.fresh + (pair.tags.sensor === "fibre") / 2;
  for (const pair of [...level.pairs].sort((a, b) => rank(a) - rank(b))) {
    const finding = pair.since_s !== null ? `changed by ${stamp(pair.since_s).slice(0, 16)}` : !pair.fresh ? "out of date" : pair.seen.length ? "no change" : "sees nothing";
    found.set(nameOf(pair.tags), { href: sectionLink(pair.tags, chosen.time), label: `${nameOf(pair.tags)}: ${finding}. Open its section`, line: lineOf(pair.tags), seen: pair.seen });
  }
  return [...found].map(([key, pair]) => ({ key, ...pair })).filter((pair) => pair.line);
}

// A well's colour is its tile's, and so only of the present.
function wellsOf(layout, tiles) {
  return Object.entries(layout.wells).map(([name, well]) => {
    const tile = chosen.time === null && tiles.find((each) => (each.name ?? "") === name);
    const [series] = seriesOf("dt_s", { well: name });
    return { ...well, name, tone: tile?.tone ?? "idle", key: `well ${name}`, href: series && `#shifts?series=${series.id}`, label: `Well ${name}${tile?.word ? `: ${tile.word}` : ""}` };
  });
}

// Fetched and then saved, because a plain link would not carry the token.
async function saveOutlines() {
  const query = chosen.time === null ? "" : `?time=${new Date(1000 * chosen.time).toISOString()}`;
  try {
    const href = URL.createObjectURL(await (await request(`api/v1/map.geojson${query}`)).blob());
    el("a", { href, download: "map.geojson" }).click();
    URL.revokeObjectURL(href);
  } catch (error) {
    toast("critical", `The outlines could not be saved: ${error.message}`);
  }
}

export function fieldCard() {
  const plan = svg("svg.plan", { tabindex: 0, role: "group", "aria-label": "Plan of the field. Arrow keys move it, and plus and minus zoom." });
  const [side, clock] = [el(".side"), el("output")];
  const slider = el("input", { type: "range", min: 0, max: STEPS, value: STEPS, ariaLabel: "Time" });
  const play = el("button", "Play");
  const tabs = Object.entries(LEVELS).map(([role, name]) => {
    const finding = el("span.note");
    const button = el("button", { onclick: () => ((chosen.role = role), paint()) }, el("b", name), finding);
    return { role, finding, button };
  });
  let data, frame, playing;

  function paint() {
    if (!data || !plan.clientWidth) return;
    const { layout, present, field, tiles } = data;
    const { levels } = field;
    const role = chosen.role ?? (present.levels.above_seal.fronts.length ? "above_seal" : "reservoir");
    const events = data.events.filter((each) => each.time_s <= (chosen.time ?? Infinity));
    const scene = { layout, levels, role, events, pairs: pairsOf(layout, levels[role]), wells: wellsOf(layout, tiles) };
    const focused = plan.contains(document.activeElement) && document.activeElement.dataset.key;
    frame = frameOf(data.bounds, plan.clientWidth, plan.clientHeight, chosen.look);
    const drawn = svg("svg", {}, drawPlan(frame, scene));
    if (drawn.innerHTML !== plan.innerHTML) plan.replaceChildren(...drawn.childNodes);
    if (focused) ([...plan.querySelectorAll("a")].find((each) => each.dataset.key === focused) ?? plan).focus({ preventScroll: true });
    for (const tab of tabs) {
      tab.button.ariaPressed = tab.role === role;
      tab.button.className = levels[tab.role].fronts.length ? `changed ${tab.role}` : "";
      tab.finding.textContent = findingOn(levels[tab.role]);
    }
    const outside = events.filter((each) => !frame.holds(each.place)).length;
    const beyond = outside > 0 && el("p.note", `${outside} ${outside > 1 ? "events lie" : "event lies"} outside this view.`);
    const saving = layout.has_origin && el("p", el("button", { onclick: saveOutlines }, "Save as GeoJSON"));
    fill(side, figuresOf(levels[role], chosen.time === null), keyOf(scene), beyond, data.leftOut && data.leftOut.cloneNode(true), saving);
    node.classList.toggle("past", chosen.time !== null);
    clock.textContent = slider.ariaValueText = chosen.time === null ? "Now" : stamp(chosen.time).slice(0, 16);
  }

  // From the first image or event to now, within the period.
  function span() {
    const now = state.now.time_s;
    const first = Math.min(data.present.first_s ?? now, ...data.events.map((each) => each.time_s));
    return [Math.max(first, now - state.days * 86400), now];
  }

  // One request at a time, and the last position always gets its own.
  let turn = Promise.resolve();
  function slide() {
    const step = Number(slider.value);
    const show = async () => {
      if (step !== Number(slider.value)) return;
      const [start, stop] = span();
      const time = step === STEPS ? null : start + ((stop - start) * step) / STEPS;
      data.field = time === null ? data.present : await view("field", { time_s: time });
      chosen.time = time;
      paint();
    };
    return (turn = turn.then(show).catch(() => (clock.textContent = "No answer")));
  }

  const pause = () => ([playing, play.textContent] = [null, "Play"]);
  slider.oninput = () => (pause(), slide());
  play.onclick = async () => {
    if (playing) return pause();
    const mine = (playing = {});
    play.textContent = "Pause";
    for (let step = Number(slider.value) % STEPS; playing === mine && node.isConnected; step += PLAY_STEPS) {
      slider.value = step;
      await Promise.all([slide(), new Promise((wake) => setTimeout(wake, PLAY_MS))]);
      if (step >= STEPS) pause();
    }
  };

  async function draw() {
    const [layout, present, tiles, catalogue] = await Promise.all([data?.layout ?? view("layout"), view("field"), readWells(), readEvents()]);
    const events = catalogue.events.filter((each) => each.place);
    // Of the present, so that the frame holds still while the slider moves.
    const bounds = boundsOf([
      ...Object.values(layout.sources),
      ...Object.values(layout.wells).flatMap((well) => well.tracks.flat()),
      ...Object.values(layout.spots).flatMap(({ points_m: points, radius_m: r }) => points.flatMap(([x, y]) => [[x - r, y - r], [x + r, y + r]])),
      ...Object.values(present.levels).flatMap((level) => level.pairs.flatMap((pair) => pair.seen.flat())),
      ...layout.fibres.flat(),
      ...layout.geophones,
    ]);
    const field = chosen.time === null ? present : (data?.field ?? (await view("field", { time_s: chosen.time })));
    data = { layout, present, field, tiles, events, bounds, leftOut: catalogue.leftOut };
    const [start, stop] = span();
    slider.disabled = play.disabled = start >= stop;
    if (chosen.time !== null && document.activeElement !== slider && !playing) slider.value = Math.min(STEPS - 1, (STEPS * (chosen.time - start)) / (stop - start));
    paint();
  }

  const node = el(
    "section.card.wide.field",
    el(".row", el("h2", "The field"), el(".levels", { role: "group", ariaLabel: "Level" }, tabs.map((tab) => tab.button))),
    el(".view", plan, movable(plan, chosen.look, () => frame.scale, paint)),
    el(".timeline", play, slider, clock),
    side,
  );
  new ResizeObserver(paint).observe(plan);
  return { node, draw };
}

// Only a look at a section or its gathers comes back to the past, which must not be taken for now.
addEventListener("hashchange", () => /^#(section|gathers|overview)/.test(location.hash) || Object.assign(chosen, { time: null, role: null }));
