// The frame of the page: it shows the view that the address names.

import { useKey } from "./api.js";
import { seriesName } from "./catalogue.js";
import { loadDesk, marketPickers } from "./desk.js";
import { el, show } from "./dom.js";
import { field, form, refusal, textAt } from "./forms.js";
import { go, here, keyOf, link, remember } from "./place.js";
import { bookView } from "./views/book/view.js";
import { fitView } from "./views/fit/view.js";
import { jobsView } from "./views/jobs.js";
import { marketView } from "./views/market/view.js";
import { schedulesView } from "./views/schedules.js";
import { structureView } from "./views/structure/view.js";
import { ticketView } from "./views/ticket/view.js";
import { uploadView } from "./views/upload.js";
import { button, failure, hint, panel, turns } from "./widgets.js";

const VIEWS = {
  tranches: { title: "Tranches", render: structureView, needsMarket: true },
  price: { title: "Ticket", render: ticketView, needsMarket: true },
  book: { title: "Book", render: bookView },
  market: { title: "Market", render: marketView, needsMarket: true },
  fit: { title: "Fit", render: fitView, needsMarket: true },
  upload: { title: "Upload", render: uploadView },
  jobs: { title: "Jobs", render: jobsView },
  schedules: { title: "Schedules", render: schedulesView },
};
const TEXT_FIELDS = "textarea, input:not([type=checkbox], [type=file])";
const [main, nav, pickers] = ["view", "views", "pickers"].map((id) => document.getElementById(id));
const nextTurn = turns(new AbortController().signal);

const tabs = Object.entries(VIEWS).map(([view, { title }], position) => {
  const key = el("kbd", { "aria-hidden": "true" }, position + 1);
  return el("a", { "data-view": view, "aria-keyshortcuts": position + 1 }, key, title);
});

/** Each tab's link carries the rest of the address, so nothing is forgotten on the way to another view. */
function pointTabs() {
  for (const tab of tabs) {
    tab.href = link({ view: tab.dataset.view });
    tab.setAttribute("aria-current", tab.dataset.view === here().view ? "page" : "false");
  }
}

function keyPrompt(problem) {
  const signIn = form("Continue", field("API key", "/key", { type: "password", wide: true }), (element) => {
    const secret = textAt(element, "/key") ?? "";
    if (!/^[!-~]+$/.test(secret)) throw refusal("/key", "Enter the key's secret.");
    useKey(secret);
    render();
  });
  const wrong = problem.detail.includes("not valid") && failure(problem);
  return panel("This service needs a key", [wrong, signIn, hint("It is kept until this tab closes.")], {
    kind: "lone",
  });
}

/** Rebuilding the page would drop the keyboard's place in it, so find the same control again. */
function keepingFocus(change) {
  const label = (element) => element.getAttribute("aria-label") || element.name || element.textContent;
  const { activeElement: before } = document;
  change();
  if (before === document.body || before.isConnected) return;
  const twins = before.matches(TEXT_FIELDS) ? [] : [...document.getElementsByTagName(before.tagName)];
  (twins.find((other) => label(other) === label(before)) ?? main).focus({ preventScroll: true });
}

async function render() {
  const signal = nextTurn();
  let name = Object.hasOwn(VIEWS, here().view) ? here().view : "tranches";
  main.setAttribute("aria-busy", "true");
  pointTabs();
  try {
    const desk = await loadDesk(here(), VIEWS[name].needsMarket, signal);
    const { market } = desk;
    if (VIEWS[name].needsMarket && !market) name = "upload";
    remember({ view: name, ...(market && { market: keyOf(market) }) });
    const content = await VIEWS[name].render(desk);
    signal.throwIfAborted();
    const subject = market && `${seriesName(market)} ${market.date}`;
    document.title = [VIEWS[name].title, subject, "Tranchery"].filter(Boolean).join(" · ");
    keepingFocus(() => {
      show(pickers, market && marketPickers(desk));
      show(main, content).className = name;
    });
  } catch (error) {
    if (signal.aborted) return;
    const again = button("Start again", () => go({ market: null, book: null, book_date: null }));
    main.className = "";
    show(
      main,
      error.status === 401 ? keyPrompt(error) : panel("Nothing to show", [failure(error), again], { kind: "lone" }),
    );
    main.querySelector("input, button").focus();
  }
  main.removeAttribute("aria-busy");
}

/** A digit goes to its view, unless it is being typed into a field. Escape leaves the field. */
function onKey(event) {
  const isTyping = event.target.matches(TEXT_FIELDS);
  if (isTyping && event.key === "Escape") main.focus({ preventScroll: true });
  const view = Object.keys(VIEWS)[Number(event.key) - 1];
  if (!view || isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  go({ view });
}

// A bookmark of the ticket from release 0.1 names its model as `set`.
if (here().view === "price" && here().set && !here().model) remember({ model: `stored:${here().set}` });

show(nav, tabs);
addEventListener("hashchange", render);
addEventListener("placechange", pointTabs);
addEventListener("keydown", onKey);
render();
