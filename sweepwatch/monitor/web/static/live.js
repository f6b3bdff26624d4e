const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const KINDS = { dt_differential_s: "Time shift less the reference zone's", dt_s: "Raw time shift" };
const main = document.querySelector("main");
const state = document.querySelector("#state");
let charts = [];
let shown = null;

const get = async (path) => (await fetch(`api/v1/${path}`)).json();

function chart(title, series) {
  const inMs = (each) => [each.time_s, each.value.map((value) => value === null ? null : value * 1e3)];
  const lines = series.map(({ tags }, index) => ({
    label: [tags.source, tags.stream, tags.well, tags.zone].filter(Boolean).join(" "),
    stroke: COLOURS[index % COLOURS.length],
  }));
  const options = { title, width: main.clientWidth, height: 300, series: [{}, ...lines], axes: [{}, { label: "ms" }] };
  return new uPlot(options, uPlot.join(series.map(inMs)), main);
}

async function refresh() {
  try {
    const status = await get("status");
    state.textContent = `${status.site}: ${status.shots_processed} shots processed`;
    if (status.shots_processed !== shown) {
      const found = await Promise.all(Object.keys(KINDS).map((kind) => get(`series?kind=${kind}`)));
      charts.forEach((each) => each.destroy());
      charts = Object.values(KINDS).flatMap((title, index) => found[index].length ? [chart(title, found[index])] : []);
      shown = status.shots_processed;
    }
  } catch {
    state.textContent = "The daemon is not answering.";
  }
  setTimeout(refresh, 2000);
}

refresh();
