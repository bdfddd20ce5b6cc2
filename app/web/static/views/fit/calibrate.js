// The form that starts a calibration, and follows it.

import { calculate, follow } from "../../api.js";
import { el, show } from "../../dom.js";
import { attempt, field, fields, form, more, numberAt, textAt, toggle } from "../../forms.js";
import { kept } from "../../kept.js";
import { go, keyOf, referenceTo } from "../../place.js";
import { hint, jobBar, panel } from "../../widgets.js";
import { plain, title, words } from "../../words.js";

const OBJECTIVES = ["absolute", "relative", "bid_ask", "equity_first", "arpe", "worst_error"];
const FIRST_CHOICE = "base_correlation";

const isScalar = (schema) => (schema.anyOf ?? [schema]).some(({ type }) => type === "number");

export function calibratePanel({ market, models, set, signal }) {
  const [about, held, job] = [el("div"), fields(), jobBar()];
  // The job last started on this market, so that its bar is back after a reload or a visit to another view.
  const inFlight = kept(`calibration:${keyOf(market)}`);
  const recovery = toggle("Stochastic recovery", false);
  const chosen = () => models.find(({ type }) => type === textAt(element, "/model/type"));
  const scalars = () =>
    Object.keys(chosen().parameters.properties ?? {}).filter((name) => isScalar(chosen().parameters.properties[name]));

  function describe() {
    show(about, hint(plain(chosen().summary)));
    recovery.hidden = !chosen().parameters.properties?.stochastic_recovery;
    show(
      held,
      scalars().map((name) => field(title(name), `/model/parameters/${name}`, { placeholder: "fitted" })),
    );
  }

  async function watch(start) {
    const onJob = (state) => {
      inFlight.set(state);
      job.onJob(state);
    };
    try {
      const fitted = await start({ onJob, signal });
      inFlight.drop();
      go({ set: fitted.name });
    } catch (error) {
      // Only the service's own answer ends it. A reload breaks the request off with no status.
      if (error.status) inFlight.drop();
      throw error;
    } finally {
      job.element.hidden = true;
    }
  }

  function request() {
    const parameters = scalars().map((name) => [name, numberAt(element, `/model/parameters/${name}`)]);
    if (!recovery.hidden && recovery.control.checked) parameters.push(["stochastic_recovery", true]);
    const model = {
      type: chosen().type,
      name: textAt(element, "/model/name"),
      parameters: Object.fromEntries(parameters),
    };
    return { market: referenceTo(market), model, objective: textAt(element, "/objective") };
  }

  const types = models.map(({ type }) => [type, title(type)]);
  const objectives = [["", "model's own"], ...OBJECTIVES.map((name) => [name, words(name)])];
  const content = [
    fields(
      field("Model", "/model/type", {
        options: types,
        value: set?.type ?? FIRST_CHOICE,
        wide: true,
        onchange: describe,
      }),
      field("Objective", "/objective", { options: objectives }),
      field("Store as", "/model/name", { placeholder: "the model's name" }),
    ),
    about,
    recovery,
    more("Hold parameters fixed", held),
  ];
  const element = form("Calibrate", content, () => {
    const body = request();
    return job.element.hidden && watch((options) => calculate("calibrations", body, options));
  });
  describe();
  if (inFlight.get()) attempt(element, () => watch((options) => follow(inFlight.get(), options)));
  return panel("Calibrate", [element, job.element]);
}
