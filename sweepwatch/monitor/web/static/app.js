// Routing, and keeping the open page up to date.
import { inUse, tidyPlots } from "./charts.js";
import { ask, el, empty, fill, toast } from "./dom.js";
import { stamp } from "./format.js";
import { act, state, unlock, useToken, view } from "./link.js";
import { alerts } from "./pages/alerts.js";
import { LIGHT_TONES, events } from "./pages/events.js";
import { overview } from "./pages/overview.js";
import { cement, imaging, pressure, series, source } from "./pages/results.js";
import { schedule } from "./pages/schedule.js";
import { section } from "./pages/section.js";
import { gathers, shifts } from "./pages/shifts.js";

const POLL_MS = 2000;
const SILENT_MS = 8000;
const REDRAW_MS = 6000;
const AGEING_MS = 60000; // without new data, so that a series is seen to go stale
const PAGES = {
  overview: [overview, "Overview"],
  shifts: [shifts, "Time shifts"],
  source: [source, "Source"],
  pressure: [pressure, "Pressure"],
  cement: [cement, "Cement"],
  events: [events, "Events"],
  imaging: [imaging, "Imaging"],
  series: [series, "All series"],
  alerts: [alerts, "Alerts"],
  schedule: [schedule, "Schedule"],
  gathers: [gathers],
  section: [section],
};
const [main, nav, offline, period, notices] = ["main", "nav", "#offline", "#period", "#notices"].map((name) => document.querySelector(name));
let cards = [];
let shown = "";
let reloadsSeen;
let drawn = { at: 0 };
let turn = Promise.resolve();

function route() {
  const [name, query] = location.hash.slice(1).split("?");
  return [Object.hasOwn(PAGES, name) ? name : "overview", new URLSearchParams(query)];
}

function showHeader() {
  const firing = state.now.alerts.filter((alert) => alert.state === "firing").length;
  const here = route()[0].replace("gathers", "shifts").replace("section", "overview");
  const link = ([name, [, title]]) =>
    title && el("a", { href: `#${name}`, ariaCurrent: name === here ? "page" : null }, title, name === "alerts" && firing > 0 && el("b", firing));
  fill(nav, Object.entries(PAGES).map(link));
  document.querySelector("#site").textContent = state.now.status.site;
  document.title = `${firing ? `(${firing}) ` : ""}${state.now.status.site} · Sweepwatch`;
}

// On every page: a rotor out of control, an amber or red light, and a site file that is not the one in force.
function showNotices() {
  const { sources, site_file: file, traffic_light: light } = state.now.status;
  const reload = async () => {
    const question = el("p", `${file.difference}. The daemon takes it between sweeps, if it is valid.`);
    if (await ask("Reload the site file", "Reload", question)) act("reload", "Reload accepted.");
  };
  const danger = ([name, { hazard }]) => hazard && el(".verdict.critical", el("b", `${name} may be turning: ${hazard}. Use the emergency stop.`));
  const edited = file?.difference && el(".verdict.warning.row", el("span", el("b", "Not in force: "), file.difference), el("button", { onclick: reload }, "Reload"));
  const raised = light?.causes.length > 0 && light.state in LIGHT_TONES && !["overview", "events"].includes(route()[0]);
  const seismic = raised && el(`.verdict.${LIGHT_TONES[light.state]}`, el("a", { href: "#events" }, el("b", `The seismic traffic light is ${light.state}.`)));
  fill(notices, Object.entries(sources).map(danger), seismic, edited);
}

async function refresh(anew) {
  const connecting = !state.rights.read;
  if (connecting) await useToken();
  if (!state.rights.read) {
    drawn = { at: 0 };
    return fill(main, el("section.card.wide", empty("Press Unlock: from this address, reading needs the token too.")));
  }
  [state.site, state.now] = await Promise.all([connecting || !state.site ? view("site") : state.site, view("now", {}, { signal: AbortSignal.timeout(SILENT_MS) })]);
  const reloads = state.now.status.site_file?.reloads;
  if (reloads !== reloadsSeen && shown) [state.site, anew] = [await view("site"), true];
  reloadsSeen = reloads;
  showHeader();
  showNotices();
  const age = Date.now() - drawn.at;
  const due = anew || age > (state.now.revision === drawn.revision ? AGEING_MS : REDRAW_MS);
  if (due) {
    state.series = await view("series");
    anew ||= state.series.length !== drawn.count;
    drawn = { at: Date.now(), revision: state.now.revision, count: state.series.length };
  }
  if (anew) {
    const [name, query] = route();
    delete main.dataset.page;
    [cards, shown] = [PAGES[name][0](query), name];
    main.replaceChildren(...cards.map((card) => card.node));
  }
  await Promise.all(cards.filter((card) => card.live || (due && (anew || !inUse(card.node)))).map(draw));
  tidyPlots();
  main.dataset.page = shown;
}

// One card's failure must not take the stop button with it.
async function draw(card) {
  card.node.querySelector(":scope > .stale")?.remove();
  try {
    await card.draw();
  } catch (error) {
    console.error(error);
    card.node.append(el("p.stale", `This could not be brought up to date: ${error.message}`));
  }
}

function showConnection(error) {
  offline.hidden = !error;
  document.body.classList.toggle("offline", Boolean(error));
  if (!error) return;
  state.rights.read = false; // a restarted daemon may have another token and site file
  const since = state.now ? ` What is shown is from ${stamp(state.now.time_s)} UTC.` : "";
  offline.textContent = `Disconnected: the daemon is not answering.${since}`;
  document.title = "Disconnected · Sweepwatch";
}

// In turn, so that a slow answer never draws over a newer page.
function update(anew = false) {
  turn = turn.then(async () => {
    main.ariaBusy = anew;
    await refresh(anew).then(() => showConnection(null), showConnection);
    main.ariaBusy = false;
  });
  return turn;
}

async function takeTokenFromAddress() {
  if (!location.hash.startsWith("#token=")) return;
  const token = decodeURIComponent(location.hash.slice("#token=".length));
  history.replaceState(null, "", "#overview");
  await useToken(token).catch(showConnection);
}

period.value = localStorage.getItem("days") ?? period.value;
state.days = Number(period.value) || state.days;
period.onchange = () => {
  localStorage.setItem("days", (state.days = Number(period.value)));
  update(true);
};
document.querySelector("#lock").onclick = async () => {
  await (state.rights.act ? useToken("") : unlock()).catch(() => toast("critical", "The daemon did not answer."));
  update();
};
addEventListener("hashchange", async () => {
  await takeTokenFromAddress();
  scrollTo(0, 0);
  update(true);
});
addEventListener("acted", () => update());
addEventListener("resize", tidyPlots);

await takeTokenFromAddress();
for (;;) {
  await update();
  await new Promise((wake) => setTimeout(wake, POLL_MS));
}
