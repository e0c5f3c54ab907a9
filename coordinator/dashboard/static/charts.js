// The error and the objective over time.

const MOST_MARKS = 40;

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const faint = (name, opacity) => {
  const channels = colour(name).match(/\w\w/g).map((pair) => parseInt(pair, 16));
  return `rgba(${channels}, ${opacity})`;
};

function drawCharts(status) {
  if (!window.Plotly) return;
  const { estimates, result } = status;
  // The plans that were audited on the way to a proof of infeasibility are no answer.
  const history = result?.status === "infeasible" ? [] : status.history;
  byId("error-chart").dataset.empty = result ? "No gap is proven" : "No audit yet";
  byId("objective-chart").dataset.empty = result ? "There is no answer" : "No audit yet";
  // An audit's figures stand until the next one, so the lines run on to the present.
  const isOpen = history.length && status.seconds > history.at(-1).seconds;
  const audits = isOpen ? [...history, { ...history.at(-1), seconds: status.seconds }] : history;
  const audited = { color: colour("accent"), width: 2.2, shape: "hv" };

  const errors = estimateTraces(estimates.filter((row) => row.median > 0));
  if (tolerance(status) > 0 && audits.length) {
    const ends = [audits[0], audits.at(-1)];
    const line = { color: colour("good"), width: 1.3, dash: "4px,3px" };
    errors.push(trace(ends, () => tolerance(status), line));
  }
  if (!result || result.gap !== null) {
    errors.push(trace(audits, (row) => row.gap || null, audited, "certified gap %{y:.2e}"));
  }
  plot("error-chart", status, errors, scaleFor(errors));

  const objective = trace(audits, (row) => row.objective, audited, "objective %{y:.9g}");
  plot("objective-chart", status, [objective], scaleFor([objective]));
}

/** Logarithmic wherever the values allow it, and marked at powers of ten if they span several. */
function scaleFor(traces) {
  const values = traces.flatMap(({ y }) => y).filter((value) => value !== null);
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const decades = least > 0 ? Math.log10(most / least) : 0;
  if (decades >= 2) return { type: "log", dtick: Math.ceil(decades / 8), tickformat: ".0e" };
  return { type: least > 0 ? "log" : "linear", nticks: 6, tickformat: ".7~g" };
}

/** A line through the rows. With `hover` it can be pointed at, and ends in a dot. */
function trace(rows, value, line, hover) {
  const size = rows.map((row) => (row === rows.at(-1) ? 3 * line.width : 0));
  return {
    x: rows.map((row) => row.seconds),
    y: rows.map(value),
    mode: hover ? "lines+markers" : "lines",
    line,
    marker: { size, opacity: 1, line: { width: 0 } },
    cliponaxis: false,
    ...(hover ? { hovertemplate: `${hover}<extra></extra>` } : { hoverinfo: "skip" }),
  };
}

function estimateTraces(rows) {
  const edge = (value) => trace(rows, value, { width: 0 });
  const line = { color: colour("estimate"), width: 1.4 };
  return [
    edge((row) => row.low || row.median),
    { ...edge((row) => row.high), fill: "tonexty", fillcolor: faint("estimate", 0.16) },
    trace(rows, (row) => row.median, line, "median estimate %{y:.2e}"),
  ];
}

/** The spans in which some agent was silent or some link was cut. */
function outages({ incidents, seconds }) {
  const open = new Set();
  const spans = [];
  for (const { kind, agent, seconds: time } of incidents) {
    if (kind === "silent" || kind === "cut") {
      if (!open.size) spans.push([time, seconds]);
      open.add(agent);
    } else if (["back", "restart", "heal"].includes(kind)) {
      if (open.delete(agent) && !open.size) spans.at(-1)[1] = time;
    }
  }
  return spans;
}

function marks(status, from) {
  const across = ([x0, x1]) => ({ x0: Math.max(x0, from), x1, yref: "paper", y0: 0, y1: 1 });
  const shade = { type: "rect", layer: "below", fillcolor: faint("bad", 0.1), line: { width: 0 } };
  const rule = { type: "line", line: { color: colour("muted"), width: 1, dash: "2px,3px" } };
  const epochs = status.incidents.filter(({ kind }) => kind === "epoch").slice(-MOST_MARKS);
  return [
    ...outages(status).slice(-MOST_MARKS).map((span) => ({ ...across(span), ...shade })),
    ...epochs.map(({ seconds }) => ({ ...across([seconds, seconds]), ...rule })),
  ];
}

function plot(id, status, traces, yaxis) {
  const times = traces.flatMap((each) => each.x);
  if (!times.length) {
    Plotly.purge(id);
    return byId(id).replaceChildren();
  }
  const isLog = byId("log-time").checked;
  const range = { autorangeoptions: isLog ? {} : { minallowed: 0 } };
  const time = { type: isLog ? "log" : "linear", ...range, nticks: 7, zeroline: false };
  const labels = { tickformat: "~g", ticksuffix: " s", hoverformat: ".4~g" };
  drawChart(id, traces, {
    // The reader's zoom lasts until the run or the scale changes.
    uirevision: `${status.run} ${isLog}`,
    hovermode: "x unified",
    xaxis: { ...time, ...labels, spikecolor: colour("muted"), spikethickness: 1 },
    yaxis: { ...yaxis, zeroline: false },
    shapes: marks(status, Math.min(...times.filter((seconds) => seconds > 0))),
  });
}

/** With the look that all charts have. */
function drawChart(id, traces, { xaxis, yaxis, ...own }) {
  const axis = { gridcolor: colour("line"), automargin: true };
  const card = colour("card");
  const layout = {
    margin: { l: 40, r: 12, t: 8, b: 26 },
    paper_bgcolor: card,
    plot_bgcolor: card,
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("muted") },
    showlegend: false,
    hoverlabel: { bgcolor: card, bordercolor: colour("line"), font: { color: colour("text") } },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis, ticklabelstandoff: 4 },
    ...own,
  };
  Plotly.react(id, traces, layout, { displayModeBar: false, responsive: true });
}
