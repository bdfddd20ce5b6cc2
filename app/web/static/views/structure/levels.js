// Asking for a capital structure, under the recovery that the address names.

import { calculate } from "../../api.js";
import { here } from "../../place.js";

/** True or false once the trader has chosen. Until then recovery is fixed, unless only a stochastic one fits. */
export const chosenRecovery = () => ({ stochastic: true, fixed: false })[here().recovery];

export const recoveryName = (isStochastic) => (isStochastic ? "stochastic" : "fixed");

export function capitalStructure(market, signal, { stochastic = chosenRecovery(), ...live } = {}) {
  const copula = stochastic === undefined ? undefined : { stochastic_recovery: stochastic };
  return calculate("capital-structures", { market, copula, ...live }, { signal });
}
