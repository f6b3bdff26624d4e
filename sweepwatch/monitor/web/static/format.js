import { state } from "./link.js";

export const seconds = (time) => (typeof time === "string" ? Date.parse(time) / 1000 : time);
export const stamp = (time) => new Date(1000 * seconds(time)).toISOString().slice(0, 19).replace("T", " ");
export const number = (value, digits = 4) => `${Number(value.toPrecision(digits))}`.replace("-", "−");
export const words = (name) => name.replaceAll("_", " ");
export const kindOf = (name) => state.site.kinds[name] ?? { label: name, unit: name, scale: 1 };

export function span(length) {
  const [unit, size] = [["days", 86400], ["h", 3600], ["min", 60]].find(([, size]) => length >= 2 * size) ?? ["s", 1];
  return `${Math.round(length / size)} ${unit}`;
}

export function ago(time) {
  const age = state.now.time_s - seconds(time);
  return Math.abs(age) < 5 ? "just now" : age < 0 ? `in ${span(-age)}` : `${span(age)} ago`;
}

export function quantity(kind, value, digits = 3) {
  const { unit, scale } = kindOf(kind);
  return value === null ? "no value" : `${number(value * scale, digits)} ${unit}`;
}

// Names each by the tags in which they differ.
export function namesOf(list) {
  const keys = [...new Set(list.flatMap((each) => Object.keys(each.tags)))].sort().reverse();
  const differing = keys.filter((key) => new Set(list.map((each) => each.tags[key])).size > 1);
  const shown = differing.length ? differing : keys.slice(0, 1);
  return list.map((each) => shown.map((key) => each.tags[key]).filter(Boolean).join(" · ") || "value");
}
