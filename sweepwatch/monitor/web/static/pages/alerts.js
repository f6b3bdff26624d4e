import { liveCard } from "../cards.js";
import { ask, el, empty, pill, select, table, toast } from "../dom.js";
import { stamp } from "../format.js";
import { act, request, state } from "../link.js";

const DURATIONS = [[3600, "1 hour"], [4 * 3600, "4 hours"], [86400, "1 day"], [7 * 86400, "1 week"]];
const ORDER = ["firing", "acknowledged", "pending"];

const silenceable = (rule) => rule in state.site.rules && !state.site.unsilenceable.includes(rule);

async function close(alert) {
  const field = (name, maxLength) => el("label", name, el("input", { name, maxLength, required: true }));
  const hint = el("p.note", "The present level becomes the normal, and only a further change will fire again. Your name and reason go to everyone who was told, and into the report.");
  const form = await ask(`Close alert ${alert.id}`, "Close the alert", el("p", alert.title), field("Name", 100), field("Reason", 500), hint);
  if (form) act(`alerts/${alert.id}/close`, "Closed.", { name: form.Name, reason: form.Reason });
}

async function silence(rule) {
  const rules = [["", "All rules"], ...Object.entries(state.site.rules).filter(([name]) => silenceable(name))];
  const reason = el("label", "Reason", el("input", { name: "Reason", maxLength: 500 }));
  const hint = el("p.note", "Alerts are still recorded. One that is firing when the silence ends is sent then.");
  const form = await ask("Silence notifications", "Silence", select("Rule", rules, rule), select("For", DURATIONS, 3600), reason, hint);
  if (form) act("silences", "Silenced.", { rule: form.Rule || null, duration_s: Number(form.For), reason: form.Reason });
}

async function sendTest() {
  const outcomes = await act("alerts/test");
  if (!outcomes) return;
  const text = outcomes.map(({ output, error, note }) => `${output}: ${error ?? note ?? "delivered"}`).join("; ");
  toast(outcomes.every((each) => each.delivered) ? "good" : "critical", text);
}

function entry(alert) {
  const when = alert.fired ? `Fired ${stamp(alert.fired)}` : `Suspected since ${stamp(alert.opened)}`;
  const after = [alert.acknowledged_by && `acknowledged by ${alert.acknowledged_by}`, alert.resolved && `resolved ${stamp(alert.resolved)}`];
  return el(
    "article.item",
    el(".row", pill(alert.state === "firing" ? alert.severity : alert.resolved ? "good" : "idle", alert.state), el("h3", alert.title)),
    el("p", alert.text),
    el("p.note", [`Alert ${alert.id}, ${alert.severity}. ${when}`, ...after].filter(Boolean).join("; ")),
    el(
      ".row",
      alert.state === "firing" && el("button.primary", { onclick: () => act(`alerts/${alert.id}/acknowledge`, "Acknowledged.") }, "Acknowledge"),
      !alert.resolved && silenceable(alert.rule) && el("button", { onclick: () => silence(alert.rule) }, "Silence"),
      alert.state === "acknowledged" && !state.site.equipment_rules.includes(alert.rule) && el("button", { onclick: () => close(alert) }, "Close"),
      el("a", { href: `#${alert.page}` }, "See the plot"),
    ),
  );
}

function open() {
  const rank = (alert) => 2 * ORDER.indexOf(alert.state) + (alert.severity !== "critical");
  return state.now.alerts.length ? [...state.now.alerts].sort((a, b) => rank(a) - rank(b)).map(entry) : empty("No alerts.");
}

function silences() {
  const end = (rule) => el("button", { onclick: () => act("silences", "The silence has ended.", { rule, duration_s: 0 }) }, "End");
  const rows = state.now.silences.map((each) => [each.rule ?? "all rules", stamp(each.until), each.reason, end(each.rule)]);
  const buttons = el(".row", el("button", { onclick: () => silence("") }, "Silence for maintenance"), el("button", { onclick: sendTest }, "Send a test"));
  return el(".item", table(["Rule", "Until", "Reason", ""], rows, "Nothing is silenced."), buttons);
}

async function resolved() {
  const { resolved: past } = await (await request("api/v1/alerts")).json();
  return past.length ? past.map(entry) : empty("No alert has been resolved yet.");
}

export const alerts = () => [
  liveCard("Open alerts", open, { wide: true }),
  liveCard("Notifications", silences, { wide: true }),
  liveCard("Resolved", resolved, { wide: true }),
];
