// Where the page is. The address holds the view, the market, the model, the trade and the book, so all can be shared.

export function here() {
  const [view, search] = location.hash.slice(1).split("?");
  return { ...Object.fromEntries(new URLSearchParams(search)), view };
}

export function link(change) {
  const { view, ...rest } = { ...here(), ...change };
  const given = Object.entries(rest).filter(([, value]) => value || value === 0);
  const search = new URLSearchParams(given).toString();
  return `#${view}${search && "?"}${search.replaceAll("%2F", "/").replaceAll("%3A", ":")}`;
}

/** Shows a place afresh, even if the page is already there. */
export function go(change) {
  history.pushState(null, "", link(change));
  dispatchEvent(new HashChangeEvent("hashchange"));
}

/** Writes into the address what a view is already showing. */
export function remember(change) {
  history.replaceState(null, "", link(change));
  dispatchEvent(new Event("placechange"));
}

export const keyOf = ({ index, series, date }) => `${index}/${series}/${date}`;
export const marketPath = (key) => `markets/${key.split("/").map(encodeURIComponent).join("/")}`;

/** Pinned to the version on screen, so that an answer is never for quotes that the user has not seen. */
export const referenceTo = ({ index, series, date, version }) => ({ index, series, date, version });

export const modelOf = ({ type, name, version }) => ({ type, name, version });
