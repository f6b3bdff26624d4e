// Talking to the daemon. The token lives in this tab only, and travels in a header.
import { ask, el, toast } from "./dom.js";

const DEADLINE_MS = 25000;
export const state = { site: null, now: null, series: [], days: 30, rights: { read: false, act: false } };

export async function request(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  const reply = await fetch(path, { signal: AbortSignal.timeout(DEADLINE_MS), ...options, headers });
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({}));
  throw Object.assign(new Error(problem.error ?? `the daemon answered ${reply.status}`), { status: reply.status });
}

export async function view(name, query = {}, options = {}) {
  const pairs = Object.entries(query).flatMap(([key, values]) => [values].flat().map((value) => [key, value]));
  return (await request(`view/${name}?${new URLSearchParams(pairs)}`, options)).json();
}

export async function useToken(token) {
  if (token !== undefined) sessionStorage.setItem("token", token.trim().replace(/[^ -~]/g, ""));
  state.rights = await (await request("access")).json();
  if (!state.rights.act) sessionStorage.removeItem("token");
  document.querySelector("#lock").textContent = state.rights.act ? "Lock" : "Unlock";
}

export async function unlock() {
  const field = el("input", { name: "token", type: "password", required: true, autocomplete: "current-password" });
  const hint = el("p.note", "On the site's computer, ", el("code", "sweepwatch token SITE"), " prints it.");
  const answer = await ask("Unlock the controls", "Unlock", el("label", "Token", field), hint);
  if (!answer) return false;
  await useToken(answer.token);
  if (!state.rights.act) toast("critical", "That is not the token.");
  return state.rights.act;
}

// Resolves to the daemon's answer, or to null after telling the user why there is none.
export async function act(path, done, body) {
  try {
    if (!state.rights.act && !(await unlock())) return null;
    const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
    const answer = await (await request(`api/v1/${path}`, options)).json();
    if (done) toast("good", done);
    dispatchEvent(new Event("acted"));
    return answer;
  } catch (error) {
    if (error.status === 401) state.rights.act = false;
    toast("critical", error.status ? `Refused: ${error.message}` : "The daemon did not answer: the command may not have arrived.");
    return null;
  }
}

// The series that an alert's link names.
export const linked = (query) => state.series.find((each) => `${each.id}` === query.get("series"));

export const seriesOf = (kind, tags = {}, perChannel = false) =>
  state.series.filter(
    (each) =>
      each.kind === kind &&
      each.per_channel === perChannel &&
      Object.entries(tags).every(([key, value]) => (each.tags[key] ?? "") === value),
  );
