// The form that starts a calibration, and follows it.

import { calculate, follow } from "../api.js";
import { el, show } from "../dom.js";
import { words } from "../format.js";
import { attempt, field, fields, form, more, numberAt, textAt } from "../forms.js";
import { go, keyOf, referenceTo } from "../place.js";
import { hint, jobBar, panel } from "../widgets.js";

const OBJECTIVES = ["absolute", "relative", "bid_ask", "equity_first", "arpe", "worst_error"];
const FIRST_CHOICE = "hazard_jump";

/** The calibration last started on each market, so that its bar is back when the user is. */
const inFlight = new Map();

const isScalar = (schema) => (schema.anyOf ?? [schema]).some(({ type }) => type === "number");

export function calibratePanel({ market, models, set, signal }) {
  const [about, held, job, key] = [el("div"), fields(), jobBar(), keyOf(market)];
  const chosen = () => models.find(({ type }) => type === textAt(element, "/model/type"));
  const scalars = () => Object.keys(chosen().parameters.properties ?? {}).filter((name) => isScalar(chosen().parameters.properties[name]));

  function describe() {
    show(about, hint(chosen().summary));
    show(held, scalars().map((name) => field(words(name), `/model/parameters/${name}`, { placeholder: "fitted" })));
  }

  async function watch(start) {
    const onJob = (state) => {
      inFlight.set(key, state);
      job.onJob(state);
    };
    let fitted;
    try {
      fitted = await start({ onJob, signal });
    } finally {
      job.element.hidden = true;
      if (!signal.aborted) inFlight.delete(key);
    }
    go({ set: fitted.name });
  }

  function request() {
    const parameters = scalars().map((name) => [name, numberAt(element, `/model/parameters/${name}`)]);
    const model = { type: chosen().type, name: textAt(element, "/model/name"), parameters: Object.fromEntries(parameters) };
    return { market: referenceTo(market), model, objective: textAt(element, "/objective") };
  }

  const types = models.map(({ type }) => [type, words(type)]);
  const objectives = [["", "model's own"], ...OBJECTIVES.map((name) => [name, words(name)])];
  const content = [
    fields(
      field("Model", "/model/type", { options: types, value: set?.type ?? FIRST_CHOICE, wide: true, onchange: describe }),
      field("Objective", "/objective", { options: objectives }),
      field("Store as", "/model/name", { placeholder: "the model's type" }),
    ),
    about,
    more("Hold parameters fixed", held),
  ];
  const element = form("Calibrate", content, () => {
    const body = request();
    return job.element.hidden && watch((options) => calculate("calibrations", body, options));
  });
  describe();
  if (inFlight.has(key)) attempt(element, () => watch((options) => follow(inFlight.get(key), options)));
  return panel("Calibrate", [element, job.element]);
}
