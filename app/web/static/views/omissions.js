// The measures that an answer lacks.

import { remarks } from "../widgets.js";
import { plain, words } from "../words.js";

/** One line for each reason, however many measures it holds for. */
export function omissions({ omitted = {} }, kind) {
  const byReason = Map.groupBy(Object.keys(omitted), (measure) => omitted[measure]);
  const line = ([reason, measures]) => `Left out: ${measures.map(words).join(", ")}. ${plain(reason)}`;
  return remarks([...byReason].map(line), kind);
}
