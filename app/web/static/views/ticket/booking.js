// Adding the ticket's trade to a stored book.

import { all, json, orNull } from "../../api.js";
import { el, show } from "../../dom.js";
import { count } from "../../format.js";
import { field, fields, form, numberAt, refusal, textAt } from "../../forms.js";
import { here, link, remember } from "../../place.js";
import { hint } from "../../widgets.js";

const NAME = "/path/name";

/** Returns the `element`, and `setUpfront(points)` for the level at which the trade was done. */
export function bookingForm({ trade, result, market, signal }) {
  const [done, books] = [el("div", { role: "status" }), el("datalist", { id: "book-names" })];
  const isOption = result.price_bp != null;
  const level = isOption ? result.price_bp : (result.upfront_pct ?? result.price_pct ?? 0);

  /** A booked trade is a whole contract, so what the ticket left to the market is fixed now. */
  function booked(taken) {
    const traded = numberAt(element, "traded");
    if (traded == null) throw refusal("traded", "Enter the level at which the trade was done.");
    let number = taken.size + 1;
    while (taken.has(`T${number}`)) number += 1;
    const id = textAt(element, "id") ?? `T${number}`;
    if (taken.has(id)) throw refusal("id", "The book already has a trade with this id.");
    return {
      ...trade,
      ...(result.par_spread_bp != null && !isOption && { running_bp: trade.running_bp ?? result.par_spread_bp }),
      ...(trade.type === "tranche_option" && { strike_bp: result.strike_bp }),
      // A premium would mark it at that premium for ever. The market's smile marks it if there is one.
      ...(trade.price_bp != null && { price_bp: undefined, volatility: result.implied_volatility }),
      ...(trade.type === "index_option" && market.option_quotes?.length > 0 && { volatility: undefined }),
      id,
      index: market.index,
      series: market.series,
      trade_date: market.date,
      traded_upfront_pct: isOption ? traded / 100 : traded,
      tags: textAt(element, "tags")
        ?.split(/\s*[;,]\s*/)
        .filter(Boolean),
    };
  }

  async function add() {
    const name = textAt(element, NAME);
    if (!name) throw refusal(NAME, "Name a book. A new name starts a new one.");
    const path = `books/${encodeURIComponent(name)}`;
    const trades = (await json(path).catch(orNull))?.trades ?? [];
    const added = booked(new Set(trades.map(({ id }) => id)));
    const book = await json(path, { method: "PUT", body: { trades: [...trades, added] } });
    remember({ book: name });
    const open = el("a", { href: link({ view: "book", book_date: null }) }, name);
    show(done, hint(`Added as ${added.id} to `, open, `, which has ${count(book.trades.length, "trade")}.`));
  }

  const label = isOption ? "Traded premium bp" : trade.type === "bond" ? "Traded price" : "Traded upfront %";
  const content = fields(
    field("Book", NAME, { value: here().book, list: "book-names" }),
    field(label, "traded", { value: level.toFixed(4) }),
    field("Id", "id", { placeholder: "the next" }),
    field("Tags", "tags"),
  );
  const element = form("Add to book", [content, books], async () => {
    const submit = element.querySelector("[type=submit]");
    if (submit.ariaDisabled) return;
    submit.ariaDisabled = "true";
    await add().finally(() => submit.removeAttribute("aria-disabled"));
  });
  element.append(done);
  // Without the list, a name can still be typed.
  all("books", {}, signal).then(
    (found) =>
      show(
        books,
        found.map(({ name }) => el("option", { value: name })),
      ),
    () => null,
  );
  const setUpfront = (points) => {
    element.elements.traded.value = points?.toFixed(4) ?? "";
  };
  return { element, setUpfront };
}
