import { liveCard } from "../cards.js";
import { ask, el, facts, fill, pill, table, toast } from "../dom.js";
import { ago, number, span, stamp } from "../format.js";
import { act, state, view } from "../link.js";

// What to ask first. Stop and disarm never wait for a second press.
const ACTIONS = {
  arm: ["Arm", "The schedule may start the motor at once."],
  disarm: ["Disarm"],
  sweep: ["Sweep now", "The motor will start, quiet hours or not."],
  clear: ["Clear", "If it is armed, the motor may start at once."],
  stop: ["Stop"],
};

const ROTOR = {
  at_rest: "at rest",
  sweeping: "sweeping",
  stopping: "told to stop",
  slowing: "slowing",
  coasting: "it may be coasting",
  not_slowing: "NOT slowing",
  last_seen_at_rest: "at rest when its drive was last heard",
  unknown: "not known",
};

// "stopped" is said only of a rotor that is known to be at rest.
export function sourceState(source) {
  const moving = source.sweeping || source.speed_hz;
  if (source.hazard) return ["critical", "may be turning"];
  if (source.lock_outs?.length) return ["warning", moving ? "stopping" : "locked out"];
  if (!source.connected) return ["critical", "disconnected"];
  if (source.latch) return ["critical", moving ? "stopping" : source.rotor === "coasting" ? "coasting" : "stopped"];
  if (moving) return ["warning", source.sweeping ? "sweeping" : "turning"];
  return source.armed ? ["good", "armed"] : ["idle", "disarmed"];
}

const tellRotor = (name, what) => (answer) => answer && toast("good", `${name}: ${what}. Rotor: ${ROTOR[answer.rotor]}.`);

async function command(name, action) {
  const [label, warning] = ACTIONS[action];
  if (warning && !(await ask(`${label}: ${name}`, label, el("p", `${warning} Is everyone clear of the machine?`)))) return;
  if (action === "stop") act(`sources/${name}/stop`).then(tellRotor(name, "stop accepted"));
  else act(`sources/${name}/${action}`, `${name}: ${action} accepted.`);
}

async function lockOut(name) {
  const field = (key, label) => el("label", label, el("input", { name: key, required: true, maxLength: 200 }));
  const caution = el("p.note", "It stops the source, and neither Clear nor Arm lifts it. It does not isolate the power.");
  const answer = await ask(`Lock out: ${name}`, "Lock out", field("name", "Your name"), field("reason", "Reason"), caution);
  if (answer) act(`sources/${name}/lock-out`, null, answer).then(tellRotor(name, "locked out"));
}

function padlock(name, lock) {
  const remove = async () => {
    const question = el("p", `Has ${lock.name} finished? The source stays stopped until it is cleared.`);
    if (await ask(`Remove the lock-out: ${name}`, "Remove", question)) act(`sources/${name}/unlock`, `${name}: lock-out removed.`, { name: lock.name });
  };
  const text = el("span", el("b", `Locked out by ${lock.name}`), ` since ${stamp(lock.since)}: ${lock.reason}`);
  return el(".row", text, el("button", { onclick: remove }, "Remove lock-out"));
}

async function seenAtRest(name) {
  const question = el("p", "Its drive does not answer. Has someone seen the rotor standing still? The other sources may then start.");
  if (await ask(`Seen at rest: ${name}`, "It is at rest", question)) act(`sources/${name}/seen-at-rest`, `${name}: noted at rest.`);
}

// The buttons are made once: one that was replaced under a finger would lose the press.
function sourceCard(name, plan) {
  const button = (action) => el(`button.${action}`, { onclick: () => command(name, action) }, ACTIONS[action][0]);
  const buttons = Object.fromEntries(Object.keys(ACTIONS).map((action) => [action, button(action)]));
  const lock = el("button", { onclick: () => lockOut(name) }, "Lock out");
  const [badge, notices, details] = [el("span"), el("div"), el("div")];
  const caution = el("p.note", "Stop goes through the network and this daemon. It is not the emergency stop.");
  const node = el("section.card.wide.item", el(".row", el("h2", name), badge), el(".row", Object.values(buttons), lock), notices, details, caution);
  const quiet = plan.quiet_hours.map((pair) => pair.map((time) => time.slice(0, 5)).join("–")).join(", ");
  const draw = () => {
    const source = state.now.status.sources[name];
    fill(badge, pill(...sourceState(source)));
    const locked = source.lock_outs.length > 0;
    const usable = { arm: !source.armed && !locked, disarm: source.armed, sweep: !source.waiting_for && !source.sweeping, clear: source.latch && !locked };
    const vouch = source.hazard && !source.connected && el(".row", el("button", { onclick: () => seenAtRest(name) }, "Seen at rest"));
    fill(notices, source.lock_outs.map((each) => padlock(name, each)), vouch);
    Object.entries(usable).forEach(([action, allowed]) => (buttons[action].disabled = !allowed));
    const next = source.next_sweep && `${stamp(source.next_sweep)} (${ago(source.next_sweep)})`;
    fill(details, facts([
      ["Next sweep", source.waiting_for ? `none: ${source.waiting_for}` : next],
      ["Speed", source.speed_hz === null ? "unknown" : `${number(source.speed_hz, 3)} Hz`],
      ["Rotor", ROTOR[source.rotor]],
      ["Every", span(plan.every_s)],
      ["Quiet hours", quiet ? `${quiet} ${state.site.timezone}` : "none"],
      ["Baselines", Object.entries(source.baselines).map(([stream, { state: stage }]) => `${stream} ${stage}`).join(", ") || "none yet"],
    ]));
  };
  return { node, live: true, draw };
}

async function shots() {
  const outcome = (shot) => pill(shot.status === "processed" ? "good" : "warning", shot.status);
  const rows = (await view("log")).shots.map((shot) => [stamp(shot.time_s), shot.source, outcome(shot), shot.reason ?? (shot.pilot === "fallback" ? "fallback pilot" : "")]);
  return table(["Time", "Source", "Outcome", "Note"], rows, "No shots yet.");
}

async function audit() {
  const rows = (await view("log")).audit.map((each) => [stamp(each.time), each.actor, each.action, each.target]);
  return table(["Time", "Who", "Action", "On"], rows, "Nobody has done anything yet.");
}

export const schedule = () => [
  ...Object.entries(state.site.schedules).map(([name, plan]) => sourceCard(name, plan)),
  liveCard("The latest shots", shots),
  liveCard("Audit log", audit),
];
