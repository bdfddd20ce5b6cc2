// The frame of the page: it loads what every view needs, and shows the view that the address names.

import { all, json, useKey } from "./api.js";
import { el, show } from "./dom.js";
import { field, form, refusal, textAt } from "./forms.js";
import { go, here, keyOf, link } from "./place.js";
import { fitView } from "./views/fit.js";
import { marketView } from "./views/market.js";
import { priceView } from "./views/price.js";
import { schedulesView } from "./views/schedules.js";
import { uploadView } from "./views/upload.js";
import { button, failure, hint, panel, select } from "./widgets.js";

const VIEWS = {
  market: { title: "Market", render: marketView, needsMarket: true },
  fit: { title: "Fit", render: fitView, needsMarket: true },
  price: { title: "Price", render: priceView, needsMarket: true },
  upload: { title: "Upload", render: uploadView },
  schedules: { title: "Schedules", render: schedulesView },
};
const [main, nav, pickers] = ["view", "views", "pickers"].map((id) => document.getElementById(id));

let models;
let leaving = new AbortController();

async function loadDesk(place, signal) {
  models ??= (await json("models", { signal })).items;
  const markets = await all("markets", {}, signal);
  if (markets.length === 0) return { models, markets, sets: [], signal };
  const key = place.market ?? (await startingMarket(markets, signal));
  const market = await json(`markets/${key.split("/").map(encodeURIComponent).join("/")}`, { signal });
  const { index, series, date } = market;
  const sets = await all("parameter-sets", { index, series, date, current: true }, signal);
  const set = sets.find(({ name }) => name === place.set) ?? sets[0];
  return { models, markets, market, sets, set, signal };
}

/** The last market with a parameter set, or else the last of all. */
async function startingMarket(markets, signal) {
  const query = { current: true, limit: 1 };
  const { total } = await json("parameter-sets", { query, signal });
  const { items } = await json("parameter-sets", { query: { ...query, offset: Math.max(total - 1, 0) }, signal });
  return keyOf(items[0] ?? markets.at(-1));
}

function marketPickers({ markets, market }) {
  if (!market) return null;
  const seriesOf = ({ index, series }) => `${index} S${series}`;
  const newest = new Map(markets.map((each) => [seriesOf(each), keyOf(each)]));
  const days = markets.filter((each) => seriesOf(each) === seriesOf(market)).reverse();
  const series = [...newest].map(([name, key]) => [key, name]);
  const pick = (key) => go({ market: key });
  return [
    select("Index and series", series, newest.get(seriesOf(market)), pick),
    select("Market date", days.map((day) => [keyOf(day), day.date]), keyOf(market), pick),
  ];
}

function keyPrompt(problem) {
  const signIn = form("Continue", field("API key", "/key", { type: "password", wide: true }), (element) => {
    const secret = textAt(element, "/key") ?? "";
    if (!/^[!-~]+$/.test(secret)) throw refusal("/key", "Enter the key's secret.");
    useKey(secret);
    render();
  });
  const wrong = problem.detail.includes("not valid") && failure(problem);
  return panel("This service needs a key", [wrong, signIn, hint("It is kept until this tab closes.")], { kind: "lone" });
}

/** Rebuilding the page would drop the keyboard's place in it, so find the same control again. */
function keepingFocus(change) {
  const label = (element) => element.getAttribute("aria-label") ?? element.name ?? element.textContent;
  const { activeElement: before } = document;
  change();
  if (before === document.body || before.isConnected) return;
  const twins = [...document.getElementsByTagName(before.tagName)];
  const same = (other) => (label(before) ? label(other) === label(before) : other.textContent === before.textContent);
  (twins.find(same) ?? main).focus({ preventScroll: true });
}

async function render() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  main.setAttribute("aria-busy", "true");
  try {
    const desk = await loadDesk(here(), signal);
    let name = Object.hasOwn(VIEWS, here().view) ? here().view : desk.set ? "fit" : "market";
    if (VIEWS[name].needsMarket && !desk.market) name = "upload";
    history.replaceState(null, "", link({ view: name, market: desk.market && keyOf(desk.market) }));
    document.title = [VIEWS[name].title, desk.market && keyOf(desk.market), "Tranchery"].filter(Boolean).join(" · ");
    keepingFocus(() => {
      const tab = ([view, { title }]) =>
        el("a", { href: link({ view }), "aria-label": title, "aria-current": view === name && "page" }, title);
      show(nav, Object.entries(VIEWS).map(tab));
      show(pickers, marketPickers(desk));
      show(main, VIEWS[name].render(desk)).className = name;
    });
  } catch (error) {
    if (signal.aborted) return;
    const again = button("Start again", () => go({ market: null }));
    main.className = "";
    show(main, error.status === 401 ? keyPrompt(error) : panel("Nothing to show", [failure(error), again], { kind: "lone" }));
    main.querySelector("input, button").focus();
  }
  main.removeAttribute("aria-busy");
}

addEventListener("hashchange", render);
addEventListener("keydown", (event) => {
  const isTyping = event.target.closest("input, select, textarea");
  const view = Object.keys(VIEWS)[Number(event.key) - 1];
  if (view && !isTyping && !event.ctrlKey && !event.metaKey && !event.altKey) go({ view });
});
render();
