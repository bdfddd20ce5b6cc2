// Where the page is: the view, the market and the parameter set, kept in the address so that it can be bookmarked.

export function here() {
  const [view, search] = location.hash.slice(1).split("?");
  return { view, ...Object.fromEntries(new URLSearchParams(search)) };
}

export function link(change) {
  const { view, ...rest } = { ...here(), ...change };
  const search = new URLSearchParams(Object.entries(rest).filter(([, value]) => value)).toString();
  return `#${view}${search && "?"}${search.replaceAll("%2F", "/")}`;
}

/** Shows a place afresh, even if the page is already there. */
export function go(change) {
  history.pushState(null, "", link(change));
  dispatchEvent(new HashChangeEvent("hashchange"));
}

export const keyOf = ({ index, series, date }) => `${index}/${series}/${date}`;

/** Pinned to the version on screen, so that an answer is never for quotes that the user has not seen. */
export const referenceTo = ({ index, series, date, version }) => ({ index, series, date, version });

export const modelOf = ({ type, name, version }) => ({ type, name, version });
