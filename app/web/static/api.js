// The public API: requests, problems, pages and jobs.

import { saveFile } from "./export.js";

const KEY = "tranchery-api-key";

/** An RFC 9457 problem, whose members become this error's own. */
export class Problem extends Error {
  constructor(body) {
    super(body.detail);
    Object.assign(this, { errors: [] }, body);
  }
}

/** The key lasts as long as the tab. */
export const useKey = (secret) => sessionStorage.setItem(KEY, secret);

export async function send(path, { method = "GET", query = {}, body, headers = {}, signal } = {}) {
  const key = sessionStorage.getItem(KEY);
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== undefined)).toString();
  let response;
  try {
    response = await fetch(`/v1/${path}${search && "?"}${search}`, {
      method,
      signal,
      headers: key ? { ...headers, Authorization: `Bearer ${key}` } : headers,
      body: body === undefined || body instanceof FormData || body instanceof Blob ? body : JSON.stringify(body),
    });
  } catch (error) {
    if (error.name === "AbortError") throw error;
    throw new Problem({ detail: "The service does not answer." });
  }
  if (response.ok) return response;
  const { status } = response;
  throw new Problem(await response.json().catch(() => ({ status, detail: `The service answered ${status}.` })));
}

export const json = async (path, options) => (await send(path, options)).json();

/** Every item of a paged list. */
export async function all(path, query, signal) {
  const items = [];
  for (let offset = 0; offset != null; ) {
    const page = await json(path, { query: { ...query, limit: 1000, offset }, signal });
    items.push(...page.items);
    offset = page.next_offset;
  }
  return items;
}

/** The answer to a request, at once or through its job. `onJob` hears of the job until it ends. */
export async function calculate(route, body, { onJob, signal } = {}) {
  const response = await send(route, { method: "POST", body, signal });
  const answer = await response.json();
  return response.status === 202 ? follow(answer, { onJob, signal }) : answer;
}

export async function follow(job, { onJob, signal }) {
  while (job.status === "queued" || job.status === "running") {
    onJob?.(job);
    job = await json(`jobs/${job.id}`, { headers: { Prefer: "wait=0.4" }, signal });
  }
  if (job.error) throw new Problem(job.error);
  return job.result;
}

export const cancel = (job) => send(`jobs/${job.id}/cancel`, { method: "POST" });

/** Saves an answer as a file. A plain link could not carry the key. */
export const download = async (name, path, options) => saveFile(name, await (await send(path, options)).blob());

/** For `catch`: null where the thing asked for is not stored. */
export function orNull(error) {
  if (error.status === 404) return null;
  throw error;
}
