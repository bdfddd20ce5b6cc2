// The ticket's form. It is read from the address, and every edit is written back there.

import { matching } from "../../catalogue.js";
import { el, show } from "../../dom.js";
import { contract } from "../../format.js";
import { attempt, field, fields, form, numberAt, refusal, textAt, toggle } from "../../forms.js";
import { go, here, remember } from "../../place.js";
import { button } from "../../widgets.js";
import { setTitle, title } from "../../words.js";
import { chosenRecovery, recoveryName } from "../structure/levels.js";
import { NO_TERMS, PRODUCTS, quotedCoupon, startingTerms, TERMS, tradeOn } from "./terms.js";

const FITTED_NOW = "base_correlation";
const STORED = "stored:";
// For these the first side holds the instrument, and buys no protection.
const HELD = [
  ["buy_protection", "Long"],
  ["sell_protection", "Short"],
];

const pointer = (name) => `/trades/0/${name}`;

/**
 * Calls `onTrade(trade, stored set or undefined)` at once and after each finished edit, and `onEdit()` at each key.
 * Returns the `element`, and the `recovery` switch.
 */
export function ticketForm(market, { sets, terms }, { onTrade, onEdit }) {
  const names = market.pool?.names?.filter((name) => !name.default).map(({ name }) => name) ?? [];
  const types = Object.keys(PRODUCTS).filter((each) => names.length > 0 || !PRODUCTS[each].terms.includes("name"));
  const place = fields();
  const type = () => textAt(element, pointer("type"));
  const termsOf = () => [...PRODUCTS[type()].terms, "notional", "side"];
  let timer;

  function lay() {
    const values = { ...startingTerms(type(), market, terms), ...here() };
    const one = (name) => {
      const { label, isNumber: _, ...attributes } = TERMS[name];
      if (name === "side" && PRODUCTS[type()].isHeld) attributes.options = HELD;
      if (name === "strike_bp" && type() === "tranche_option") attributes.placeholder = "at the money";
      if (name === "volatility" && type() === "index_option" && market.option_quotes?.length)
        attributes.placeholder = "the smile's";
      return field(label, pointer(name), { ...attributes, value: values[name] });
    };
    show(place, termsOf().map(one));
  }

  function read() {
    const given = termsOf().map((name) => [name, (TERMS[name].isNumber ? numberAt : textAt)(element, pointer(name))]);
    const { strike, strike_as: struckOn, ...trade } = { type: type(), ...Object.fromEntries(given) };
    if (!trade.maturity) throw refusal(pointer("maturity"), "Enter a tenor or a date.");
    if (struckOn && strike == null) throw refusal(pointer("strike"), "Enter a strike.");
    if (struckOn) trade[struckOn] = strike;
    if (trade.volatility != null) trade.volatility /= 100;
    if (!("running_bp" in trade)) return trade;
    const quoted = quotedCoupon(trade, market, terms);
    element.elements[pointer("running_bp")].placeholder = quoted == null ? "par" : `${quoted}, standard`;
    const typed = trade.running_bp?.toLowerCase();
    return { ...trade, running_bp: typed === "par" ? undefined : (numberAt(element, pointer("running_bp")) ?? quoted) };
  }

  function chosenSet() {
    const choice = textAt(element, "/model");
    const set = sets.find(({ name }) => STORED + name === choice);
    if (!set && choice !== FITTED_NOW)
      throw refusal("/model", "This model is not fitted to this market. Choose another, or fit it.");
    return set;
  }

  function record() {
    const typed = termsOf().map((name) => [name, textAt(element, pointer(name))]);
    remember({ ...NO_TERMS, type: type(), ...Object.fromEntries(typed), model: textAt(element, "/model") });
  }

  async function price() {
    clearTimeout(timer);
    record();
    recovery.hidden = textAt(element, "/model") !== FITTED_NOW || !PRODUCTS[type()].needsModel;
    model.hidden = PRODUCTS[type()].terms.includes("volatility");
    try {
      await onTrade(read(), model.hidden ? undefined : chosenSet());
    } catch (error) {
      for (const fault of error.errors ?? []) {
        if (type() === "index_option") fault.pointer = fault.pointer.replace(/strike_\w+$/, "strike");
      }
      throw error;
    }
  }

  // Enter both ends an edit and submits the form. The wait lets the two make one request.
  function priceSoon() {
    clearTimeout(timer);
    timer = setTimeout(() => element.isConnected && attempt(element, price, { focus: false }), 30);
  }

  const chooseRecovery = ({ target }) => remember({ recovery: recoveryName(target.checked) });
  const recovery = toggle("Stochastic recovery", chosenRecovery(), { onchange: chooseRecovery });
  const model = field("Model", "/model", { options: modelChoices(sets), value: here().model, wide: true });
  const head = fields(
    field("Product", pointer("type"), {
      options: types.map((each) => [each, title(each)]),
      value: here().type,
      wide: true,
    }),
    model,
  );
  const suggestions = el(
    "datalist",
    { id: "pool-names" },
    names.map((value) => el("option", { value })),
  );
  const element = form("Price", [shortcuts(market, terms), head, recovery, place, suggestions], price);
  element.addEventListener("input", ({ target }) => {
    if (target.name === pointer("type")) lay();
    record();
    onEdit();
  });
  element.addEventListener("change", priceSoon);
  lay();
  priceSoon();
  return { element, recovery: recovery.control };
}

/** A stored set that the address names stays chosen on a market that lacks it, and is then refused. */
function modelChoices(sets) {
  const choices = [
    [FITTED_NOW, "Base correlation, fitted now"],
    ...sets.map((set) => [STORED + set.name, `${setTitle(set)}, stored fit`]),
  ];
  const { model } = here();
  if (model && !choices.some(([value]) => value === model))
    choices.push([model, `${title(model.replace(STORED, ""))}, not fitted`]);
  return choices;
}

/** A button for each quoted contract of the ticket's maturity. */
function shortcuts(market, terms) {
  const tenors = Map.groupBy(market.tranche_quotes ?? [], (quote) => terms.tenor(quote.maturity));
  const [tranches = []] = tenors.has(here().maturity) ? [tenors.get(here().maturity)] : tenors.values();
  const index = tranches[0] && matching(terms, market.index_quotes, { maturity: tranches[0].maturity });
  const open = (quote) => button(contract(quote).replace("%", ""), () => go(tradeOn(quote, terms)));
  return el(
    "div",
    { class: "chips", role: "group", "aria-label": "Quoted contracts" },
    [...tranches, index].filter(Boolean).map(open),
  );
}
