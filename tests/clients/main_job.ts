// The README's request, and a job, through a client that is generated from the spec. Run by test_clients.py.
import createClient from "openapi-fetch";
import type { components, paths } from "./schema.js";

type Schemas = components["schemas"];

const api = createClient<paths, "application/json">({ baseUrl: process.argv[2] });

const body: Schemas["RiskRequest"] = {
  market: {
    index: "cdx-na-ig",
    series: 45,
    date: "2026-02-18",
    discount: { rate: 0.035 },
    index_quotes: [{ maturity: "5Y", quoted_spread_bp: 54 }],
    tranche_quotes: [
      { maturity: "5Y", attach_pct: 0, detach_pct: 3, upfront_pct: 28.75 },
      { maturity: "5Y", attach_pct: 3, detach_pct: 7, upfront_pct: 5.08 },
    ],
  },
  model: { type: "base_correlation", calibrate: true },
  trades: [{ type: "tranche", maturity: "5Y", attach_pct: 3, detach_pct: 7, running_bp: "standard", id: "typescript" }],
  measures: ["delta"],
};

// @ts-expect-error: parameters are tied to the type, and these are another model's.
export const mismatched: Schemas["ModelChoice"] = { type: "gaussian_copula", parameters: { jump_size: 0.1 } };

const queued = await api.POST("/v1/risk", { body, params: { header: { Prefer: "respond-async" } } });
if (queued.data?.object !== "job") throw new Error(JSON.stringify(queued.error ?? queued.data));

const params = { path: { id: queued.data.id }, header: { Prefer: "wait=120" } };
const { data, error } = await api.GET("/v1/jobs/{id}/result", { params });
if (data?.object !== "risk") throw new Error(JSON.stringify(error ?? data));

const { upfront_pct, delta } = data.results[0];
console.log(JSON.stringify({ status: queued.response.status, upfront_pct, delta }));
