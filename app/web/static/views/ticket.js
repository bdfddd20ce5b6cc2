// The trade ticket. What was typed stays when the view or the market changes.

import { el, show } from "../dom.js";
import { words } from "../format.js";
import { field, fields, form, numberAt, textAt } from "../forms.js";

const SIDES = [["buy_protection", "Buy protection"], ["sell_protection", "Sell protection"]];
const TERMS = {
  attach_pct: { label: "Attach %", read: numberAt },
  detach_pct: { label: "Detach %", read: numberAt },
  name: { label: "Name", wide: true, list: "pool-names" },
  rank: { label: "Rank", read: numberAt, value: "1" },
  maturity: { label: "Maturity", placeholder: "5Y or a date" },
  running_bp: { label: "Coupon bp", read: numberAt, placeholder: "par" },
  start: { label: "Forward start", placeholder: "spot" },
  expiry: { label: "Expiry", value: "1Y" },
  right: { label: "Right to", options: SIDES },
  strike_bp: { label: "Strike bp", read: numberAt, placeholder: "at the money" },
  loss_cap: { label: "Loss cap", read: numberAt, value: "0.1" },
  trigger_defaults: { label: "Trigger defaults", read: numberAt, value: "10" },
  notional: { label: "Notional", read: numberAt, value: "10m" },
  side: { label: "Side", options: SIDES },
};
const STRIKES = ["attach_pct", "detach_pct"];
const PRODUCTS = {
  tranche: [...STRIKES, "maturity", "running_bp", "start"],
  index: ["maturity", "running_bp", "start"],
  cds: ["name", "maturity", "running_bp"],
  bond: ["name", "maturity"],
  nth_to_default: ["rank", "maturity", "running_bp"],
  tranche_option: [...STRIKES, "maturity", "expiry", "right", "strike_bp"],
  leveraged_super_senior: [...STRIKES, "maturity", "running_bp", "loss_cap", "trigger_defaults"],
};
// For these the default side holds the instrument, and buys no protection.
const HELD = { options: [["buy_protection", "Long"], ["sell_protection", "Short"]] };

const typed = {};
const pointer = (name) => `/trades/0/${name}`;

/** Calls `onTrade(trade, parameter set)` when it is submitted, and `onEdit()` whenever it changes. */
export function ticket({ market, models, sets, set }, { onTrade, onEdit }) {
  const names = market.pool?.names?.map(({ name }) => name) ?? [];
  const quote = market.tranche_quotes[1] ?? market.tranche_quotes[0] ?? { maturity: "5Y", attach_pct: 3, detach_pct: 6 };
  const offered = new Set(models.flatMap((model) => model.products));
  const types = Object.keys(PRODUCTS).filter((type) => (PRODUCTS[type].includes("name") ? names.length : offered.has(type)));
  const terms = fields();
  const type = () => textAt(element, pointer("type"));
  const termsOf = () => [...PRODUCTS[type()], "notional", "side"];

  function lay() {
    const one = (name) => {
      const { label, read, ...attributes } = TERMS[name];
      const value = typed[pointer(name)] ?? quote[name] ?? attributes.value;
      const held = name === "side" && ["bond", "tranche_option"].includes(type()) && HELD;
      return field(label, pointer(name), { ...attributes, ...held, value });
    };
    show(terms, termsOf().map(one));
  }

  const head = fields(
    field("Product", pointer("type"), { options: types.map((each) => [each, words(each)]), value: typed[pointer("type")], onchange: lay }),
    field("Model", "/model", { options: sets.map(({ name }) => [name, name]), value: set?.name }),
  );
  const suggestions = el("datalist", { id: "pool-names" }, names.map((value) => el("option", { value })));
  const element = form("Price", [head, terms, suggestions], () => {
    const given = termsOf().map((name) => [name, (TERMS[name].read ?? textAt)(element, pointer(name))]);
    return onTrade({ type: type(), ...Object.fromEntries(given) }, sets.find(({ name }) => name === textAt(element, "/model")));
  });
  element.addEventListener("input", ({ target }) => {
    typed[target.name] = target.value;
    onEdit();
  });
  lay();
  return element;
}
