// Forms whose fields are named by their JSON pointer, so that a problem's errors land at the right one.

import { Problem } from "./api.js";
import { el, newId, show } from "./dom.js";
import { failure } from "./widgets.js";
import { plain } from "./words.js";

const SCALES = { "": 0, k: 3, m: 6, mm: 6, bn: 9 };

/** A text field or, with `options` as pairs of value and text, a list. */
export function field(label, pointer, { options, value, wide, ...attributes } = {}) {
  const id = newId();
  const common = { id, name: pointer, "aria-describedby": `${id}-error`, ...attributes };
  const choices = options?.map(([choice, text]) => el("option", { value: choice, selected: choice === value }, text));
  const control = options
    ? el("select", common, choices)
    : el("input", { type: "text", autocomplete: "off", spellcheck: "false", value, ...common });
  const error = el("p", { id: `${id}-error`, class: "error" });
  return el("div", { class: wide ? "field wide" : "field" }, el("label", { for: id }, label), control, error);
}

export const textAt = (form, pointer) => form.elements[pointer]?.value.trim() || undefined;

export const refusal = (pointer, message) => new Problem({ detail: message, errors: [{ pointer, message }] });

export function numberAt(form, pointer) {
  const text = textAt(form, pointer);
  return text === undefined ? undefined : numberIn(text, pointer);
}

/** Reads `10,000,000` and `10m`. A comma that could be a decimal one is refused. */
export function numberIn(text, pointer) {
  const match = /^([-+]?(?:[1-9]\d{0,2}(?:,\d{3})+|\d+|(?=\.\d))(?:\.\d*)?)(?:e([-+]?\d\d?)| ?(k|mm?|bn))?$/i.exec(
    text.trim().replace("−", "-"),
  );
  if (!match) throw refusal(pointer, "Enter a number, with a point for decimals.");
  return Number(`${match[1].replaceAll(",", "")}e${match[2] ?? SCALES[(match[3] ?? "").toLowerCase()]}`);
}

/** Runs `action`, and shows what it throws. Errors that point to no field go to the form's foot. */
export async function attempt(form, action, { focus = true } = {}) {
  for (const control of form.querySelectorAll("[aria-invalid]")) control.removeAttribute("aria-invalid");
  for (const place of form.querySelectorAll(".field > .error, .foot")) show(place);
  try {
    await action();
  } catch (error) {
    if (error.name === "AbortError") return;
    const faults = error.errors?.length ? error.errors : [{ message: error.message }];
    const controls = faults.map(({ pointer }) => (pointer && form.elements[pointer]) || null);
    for (const [position, fault] of faults.entries()) {
      const control = controls[position];
      if (!control) {
        form.querySelector(".foot").append(failure(fault));
        continue;
      }
      control.setAttribute("aria-invalid", "true");
      control.closest("details")?.setAttribute("open", "");
      show(control.nextElementSibling, plain(fault.message));
    }
    if (focus) controls.find(Boolean)?.focus();
  }
}

/** Enter or the button submits it. The keyboard then leaves the field, so that the next key is a command. */
export function form(label, content, onsubmit, extra) {
  const submit = el("button", { type: "submit", class: "primary" }, label);
  const element = el(
    "form",
    { novalidate: true },
    content,
    el("div", { class: "actions" }, submit, extra),
    el("div", { class: "foot" }),
  );
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    submit.focus({ preventScroll: true });
    attempt(element, () => onsubmit(element));
  });
  return element;
}

export const fields = (...content) => el("div", { class: "fields" }, content);
export const more = (summary, ...content) => el("details", null, el("summary", null, summary), content);

/** A checkbox drawn as a switch. */
export function toggle(label, checked, attributes) {
  const control = el("input", { type: "checkbox", role: "switch", checked, ...attributes });
  return el("label", { class: "switch" }, control, label);
}
