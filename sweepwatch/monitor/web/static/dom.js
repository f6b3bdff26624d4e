// Elements are built, never parsed from text, so nothing a user has named can become markup.

export function el(spec, ...parts) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag || "div");
  node.classList.add(...classes.filter(Boolean));
  for (const part of parts.flat(2)) {
    if (part === null || part === undefined || part === false || part === "") continue;
    if (part instanceof Node || typeof part !== "object") node.append(part);
    else Object.assign(node, part);
  }
  return node;
}

// Leaves the old nodes alone when nothing has changed, so that a press or a selection survives.
export function fill(target, ...parts) {
  const fresh = el("div", ...parts);
  if (fresh.innerHTML !== target.innerHTML) target.replaceChildren(...fresh.childNodes);
}

export const empty = (text) => el("p.empty", text);
export const pill = (tone, text) => el(`span.pill.${tone}`, text);
export const facts = (pairs) => el("dl", pairs.map(([name, value]) => [el("dt", name), el("dd", value ?? "–")]));

export function table(columns, rows, nothing) {
  if (!rows.length) return empty(nothing);
  const line = (tag, cells) => el("tr", cells.map((cell) => el(tag, cell ?? "–")));
  return el(".scroll", el("table", el("thead", line("th", columns)), el("tbody", rows.map((row) => line("td", row)))));
}

export function select(label, options, value, onchange) {
  const choices = options.map(([key, text]) => el("option", { value: key, selected: `${key}` === `${value}` }, text));
  return el("label", label, el("select", { name: label, ariaLabel: label, onchange }, choices));
}

// Resolves to the form's fields, or to null if it was cancelled.
export function ask(title, verb, ...parts) {
  const cancel = el("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const buttons = el(".row", el("button.primary", { value: "yes" }, verb), cancel);
  const form = el("form", { method: "dialog" }, el("h2", title), parts, buttons);
  const dialog = document.body.appendChild(el("dialog", form));
  dialog.showModal();
  if (!form.querySelector("input, select")) cancel.focus(); // a stray Enter must not start a motor
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes" ? Object.fromEntries(new FormData(form)) : null);
    };
  });
}

let toastTimer;
export function toast(tone, text) {
  const node = Object.assign(document.querySelector("#toast"), { className: tone, textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (node.hidden = true), tone === "good" ? 4000 : 20000);
}
