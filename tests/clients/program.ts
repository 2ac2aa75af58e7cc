// What a trading system does, through openapi-typescript and openapi-fetch. It prints what it learns as JSON.
import createClient from "openapi-fetch";
import type { components, paths } from "./client.js";
import type { paths as everything } from "./full.js";

declare const process: { argv: string[] };
const baseUrl = process.argv[2];
const given: { csv: string } = JSON.parse(process.argv[3]);
const volcast = createClient<paths>({ baseUrl });

function answer<Data>({ data, error }: { data?: Data; error?: components["schemas"]["Problem"] }): Data {
  if (data === undefined) throw new Error(error?.detail);
  return data;
}

async function finished(job: components["schemas"]["JobAnswer"]): Promise<string> {
  while (job.status === "queued" || job.status === "running") {
    await new Promise((resolve) => setTimeout(resolve, 100));
    job = answer(await volcast.GET("/v1/jobs/{id}", { params: { path: { id: job.id } } }));
  }
  if (job.status !== "succeeded") throw new Error(JSON.stringify(job.error));
  return job.id;
}

const uploaded = answer(await volcast.POST("/v1/market-data", { body: given.csv, bodySerializer: (file) => file }));
answer(await volcast.POST("/v1/market-data", { body: [{ date: "2024-01-02", symbol: "ACME", close: 100 }] }));
answer(await volcast.PUT("/v1/universes/{name}", { params: { path: { name: "pair" } }, body: { members: ["A", "B"] } }));

const forecast = answer(await volcast.POST("/v1/forecasts", { body: { tickers: ["COIN"] } }));
// The full document takes the same request.
const refusal = await createClient<everything>({ baseUrl }).POST("/v1/forecasts", { body: { tickers: ["ABSENT"] } });
if (baseUrl === "") {
  // @ts-expect-error: a misspelt model does not compile.
  await volcast.POST("/v1/forecasts", { body: { tickers: ["A"], models: ["gjr_grach"] } });
}

const study = await volcast.POST("/v1/backtests", { body: { universe: "pair", models: ["har"], min_observations: 300 } });
const id = await finished(answer(study));
const evaluation = answer(await volcast.GET("/v1/backtests/{id}/evaluation", { params: { path: { id } } }));

const params = { path: { name: "calm" } };
answer(await volcast.PUT("/v1/strategies/{name}", { params, body: { universe: "pair", rule: { count: 2 } } }));
await finished(answer(await volcast.POST("/v1/strategies/{name}/rebalances", { params, body: { as_of: "2016-03-31" } })));
const strategy = answer(await volcast.GET("/v1/strategies/{name}", { params }));
const weights = answer(await volcast.GET("/v1/strategies/{name}/weights", { params }));

const learnt = {
  rows: uploaded.rows,
  volatility: forecast.forecasts[0].volatility,
  year: forecast.forecasts[0].periods_per_year,
  refusal: refusal.error?.code,
  loss: evaluation.results[0].mean_loss,
  universe: strategy.universe,
  weights: weights.weights.map((row) => row.weight),
};
console.log(JSON.stringify(learnt));
