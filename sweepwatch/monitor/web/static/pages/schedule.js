import { liveCard } from "../cards.js";
import { ask, el, facts, fill, pill, table } from "../dom.js";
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

// "stopped" is said only of a rotor that the drive reports at rest.
export function sourceState(source) {
  if (!source.connected) return ["critical", "disconnected"];
  if (source.latch) return ["critical", source.sweeping || source.speed_hz ? "stopping" : "stopped"];
  if (source.sweeping || source.speed_hz) return ["warning", source.sweeping ? "sweeping" : "turning"];
  return source.armed ? ["good", "armed"] : ["idle", "disarmed"];
}

async function command(name, action) {
  const [label, warning] = ACTIONS[action];
  if (warning && !(await ask(`${label}: ${name}`, label, el("p", `${warning} Is everyone clear of the machine?`)))) return;
  act(`sources/${name}/${action}`, `${name}: ${action} accepted.`);
}

// The buttons are made once: one that was replaced under a finger would lose the press.
function sourceCard(name, plan) {
  const button = (action) => el(`button.${action}`, { onclick: () => command(name, action) }, ACTIONS[action][0]);
  const buttons = Object.fromEntries(Object.keys(ACTIONS).map((action) => [action, button(action)]));
  const [badge, details] = [el("span"), el("div")];
  const caution = el("p.note", "Stop goes through the network and this daemon. It is not the emergency stop.");
  const node = el("section.card.wide.item", el(".row", el("h2", name), badge), el(".row", Object.values(buttons)), details, caution);
  const quiet = plan.quiet_hours.map((pair) => pair.map((time) => time.slice(0, 5)).join("–")).join(", ");
  const draw = () => {
    const source = state.now.status.sources[name];
    fill(badge, pill(...sourceState(source)));
    const usable = { arm: !source.armed, disarm: source.armed, sweep: !source.waiting_for && !source.sweeping, clear: source.latch };
    Object.entries(usable).forEach(([action, allowed]) => (buttons[action].disabled = !allowed));
    const next = source.next_sweep && `${stamp(source.next_sweep)} (${ago(source.next_sweep)})`;
    fill(details, facts([
      ["Next sweep", source.waiting_for ? `none: ${source.waiting_for}` : next],
      ["Speed", source.speed_hz === null ? "unknown" : `${number(source.speed_hz, 3)} Hz`],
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
