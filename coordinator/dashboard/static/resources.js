// An allocation's resources, in their order: the use against the limits, and the prices.

const MOST_BARS = 24;
const LONGEST_LABEL = 16;

/** Plotly reads HTML and TeX in its labels, so every name that it is given goes through this. */
const inert = (text) => text.replace(/[&<>$]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const cutShort = (name, most) => (name.length > most ? `${name.slice(0, most - 1)}…` : name);

/** Before the end only the terms show it: no other problem has a cost and lacks a set. */
function isAllocation({ terms, result }) {
  if (result) return Boolean(result.allocation);
  return "cost.kind" in terms && !Object.keys(terms).some((key) => key.startsWith("set."));
}

/** A figure for the top of the page. */
function fitOf({ result }) {
  const { totals, fits, violation } = result?.allocation ?? {};
  if (!result) return ["Plans", NONE, "known when the run ends"];
  if (!totals) return ["Plans", "None", "the run found none that fit", "bad"];
  if (!fits) return ["Plans", "Do not fit", `violation ${small(violation)}`, "bad"];
  return ["Plans", "Fit", `${counted(totals.usage.length, "resource")}`];
}

function drawResources(status) {
  document.body.classList.toggle("allocation", isAllocation(status));
  const totals = status.result?.allocation?.totals;
  byId("resources-view").hidden = !totals;
  if (!totals || !window.Plotly) return;
  show("use-note", totals.scales ? "Each as a share of its limit" : "");
  const scaled = (values) =>
    values.map((value, i) => (value === null ? null : value / (totals.scales?.[i] ?? 1)));
  const use = [
    seriesTrace(totals, scaled(totals.usage), totals.usage, "accent"),
    limitTrace(scaled(totals.lower), "good"),
    limitTrace(scaled(totals.upper), "bad"),
  ];
  plotResources("use-chart", status, use, totals.scales ? ".0%" : ".6~g");
  const prices = seriesTrace(totals, totals.prices, totals.prices, "estimate");
  plotResources("price-chart", status, [prices], ".6~g");
}

function describeResource(totals, i) {
  const words = { usage: "use", lower: "at least", upper: "at most", prices: "price" };
  const known = Object.keys(words).filter((key) => totals[key][i] !== null);
  const lines = known.map((key) => `${words[key]} ${digits(totals[key][i], 6)}`);
  return [`<b>${inert(cutShort(totals.resources[i], 60))}</b>`, ...lines].join("<br>");
}

/** Bars that show their `values` if the resources are few, and else steps. */
function seriesTrace(totals, heights, values, tone) {
  const hovertext = heights.map((_, i) => describeResource(totals, i));
  const series = { y: heights, hovertext, hoverinfo: "text" };
  if (heights.length > MOST_BARS) {
    const line = { color: colour(tone), width: 1.2, shape: "hvh" };
    return { ...series, mode: "lines", line, fill: "tozeroy", fillcolor: faint(tone, 0.3) };
  }
  const marker = { color: faint(tone, 0.4), line: { color: colour(tone), width: 1 } };
  const text = values.map((value) => digits(value, 4));
  const labels = { text, textfont: { color: colour("text") }, insidetextanchor: "middle" };
  return { ...series, ...labels, type: "bar", width: 0.7, marker, cliponaxis: false };
}

/** A level stroke for each resource that has the limit. Those of many resources are joined. */
function limitTrace(limits, tone) {
  const gap = limits.length > MOST_BARS ? [] : [null];
  return {
    x: limits.flatMap((_, i) => [i - 0.5, i + 0.5, ...gap]),
    y: limits.flatMap((limit) => [limit, limit, ...gap]),
    mode: "lines",
    line: { color: colour(tone), width: limits.length > 200 ? 1 : 2 },
    hoverinfo: "skip",
  };
}

function plotResources(id, status, traces, tickformat) {
  const { resources } = status.result.allocation.totals;
  const stride = Math.ceil(resources.length / 12);
  const tickvals = [...resources.keys()].filter((i) => i % stride === 0);
  const ticktext = tickvals.map((i) => inert(cutShort(resources[i], LONGEST_LABEL)));
  const range = [-0.5, resources.length - 0.5];
  const layout = {
    uirevision: status.run,
    hovermode: "x",
    xaxis: { tickvals, ticktext, range, showgrid: false, zeroline: false },
    yaxis: { tickformat, nticks: 6, rangemode: "tozero", zerolinecolor: colour("muted") },
  };
  drawChart(id, traces, layout);
}
