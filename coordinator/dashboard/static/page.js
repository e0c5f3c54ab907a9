// The run at a glance, and the loop that keeps every view current.

const POLL_MS = 500;
const GIVE_UP_MS = 10_000;
const ENDINGS = {
  converged: ["Converged", "good"],
  infeasible: ["Infeasible", "bad"],
  max_time: ["Out of time", "warn"],
  max_steps: ["Out of steps", "warn"],
  stalled: ["Stalled", "warn"],
  interrupted: ["Interrupted", "warn"],
  failed: ["Failed", "bad"],
};
const INCIDENT_TONES = {
  start: "calm",
  silent: "bad",
  cut: "bad",
  error: "bad",
  busy: "warn",
  epoch: "idle",
};

const saved = JSON.parse(byId("saved").textContent);
let latest = saved?.status;
let isOffline = false;

const withHealth = ({ agents }, ...healths) =>
  agents.filter(({ health }) => healths.includes(health)).map(({ agent }) => agent);
const isSame = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const linksDown = ({ links }) => links.filter(({ health }) => health === "down");

function stateOf(status) {
  if (status.result) return ENDINGS[status.result.status];
  if (isOffline) return ["Disconnected", "bad"];
  if (status.phase === "waiting") return ["Waiting for agents", "idle"];
  const isHurt = withHealth(status, "silent", "waiting", "busy").length;
  return isHurt ? ["Disrupted", "warn"] : ["Running", "calm"];
}

function noticesOf(status) {
  const { result } = status;
  const notices = [];
  const about = (ids, tone, words) => ids.length && notices.push([tone, words(nameAgents(ids))]);
  if (isOffline && !result) {
    notices.push(["bad", "the coordinator does not answer; this is the last that it knew"]);
  }
  const missing = result?.missing ?? withHealth(status, "excluded");
  about(missing, "bad", (who) => `the objective leaves out ${who}`);
  if (result) {
    notices.push([stateOf(status)[1], result.message]);
    return [...notices, ...result.warnings.map((warning) => ["warn", warning])];
  }
  const silent = withHealth(status, "silent");
  about(withHealth(status, "absent"), "idle", (who) => `waiting for ${who}`);
  about(silent, "bad", (who) => `no word from ${who}`);
  const busy = withHealth(status, "busy");
  about(busy, "warn", (who) => `the cost or oracle of ${who} has not returned`);
  const [cut, ...more] = linksDown(status).filter(({ sender }) => !silent.includes(sender));
  if (cut) {
    const rest = more.length ? `; also down: ${counted(more.length, "other link")}` : "";
    notices.push(["warn", `agent ${cut.receiver} does not hear agent ${cut.sender}${rest}`]);
  }
  return notices;
}

function headcount(status) {
  const { agents, result, phase } = status;
  const all = result ? result.agents.length + result.missing.length : agents.length;
  const share = (count) => `${whole(count)} of ${whole(all)}`;
  if (phase === "waiting") return [share(withHealth(status, "ready").length), "ready to start"];
  const gone = (result?.missing ?? withHealth(status, "silent", "excluded")).length;
  return [share(all - gone), result ? "in the objective" : "taking part", gone ? "bad" : ""];
}

function describeObjective(status) {
  if (status.activity) return status.activity.text;
  if (!isAllocation(status)) return "exact, at the best point";
  return status.result?.allocation?.maximizes ? "the total, maximized" : "the agents’ total";
}

/** Each as its name, value, footnote and tone. */
function figuresOf(status) {
  const { agents, result, progress } = status;
  const best = result ?? progress;
  const sum = (key) => result?.[key] ?? total(agents, key);
  const rate = result ? result.steps / (status.seconds || 1) : total(agents, "steps_per_second");
  const steps = ["Steps", whole(sum("steps")), `${whole(rate)} per second`];
  const target = result?.gap === null ? 0 : tolerance(status);
  const limit = Number(status.terms["solve.max_time"]);
  return [
    ["Objective", digits(best?.objective, 8), describeObjective(status)],
    ["Certified gap", small(best?.gap), target ? `tolerance ${small(target)}` : "a proven bound"],
    ["Agents", ...headcount(status)],
    ["Time", duration(status.seconds), limit ? `limit ${duration(limit)}` : "since the first step"],
    isAllocation(status) ? fitOf(status) : steps,
    ["Traffic", size(sum("bytes")), `${whole(sum("messages"))} messages`],
  ];
}

function describeProblem(status) {
  const { terms, result } = status;
  const graph = /^\w+$/.test(terms["swarm.graph"]) ? terms["swarm.graph"] : "custom";
  const method = result?.method ?? terms["solve.method"];
  const parts = [
    isAllocation(status) ? "allocation" : terms["cost.kind"] && `${terms["cost.kind"]} cost`,
    terms["set.kind"] && `${terms["set.kind"].replace("none", "no")} set`,
    terms["swarm.graph"] && `${graph} graph`,
    method && method !== "auto" && `${method} ${isAllocation(status) ? "method" : "steps"}`,
  ];
  return parts.filter(Boolean).join(" · ");
}

function definition([name, ...values]) {
  return [html("dt", {}, name), ...values.map((value) => html("dd", {}, value))];
}

function drawSummary(status) {
  const [state, tone] = stateOf(status);
  document.title = `${state} · Wolfepack`;
  byId("state").className = `badge ${tone}`;
  show("state", state);
  show("problem", describeProblem(status));
  show("notices", noticesOf(status), (notices) =>
    notices.map(([tone, text]) => html("p", { class: tone }, capitalized(text))),
  );
  show("figures", figuresOf(status), (figures) =>
    figures.map(([name, value, note, tone = ""]) =>
      html("div", { class: tone }, ...definition([name, value, note])),
    ),
  );
  const terms = Object.entries(status.terms).filter(([, value]) => value !== "null");
  show("terms", terms, () => terms.flatMap(definition));
}

function drawTimeline(status) {
  const entry = ({ seconds, kind, text }) => {
    const tone = kind === "end" ? stateOf(status)[1] : (INCIDENT_TONES[kind] ?? "good");
    const dot = html("i", { class: `dot ${tone}` });
    const words = html("span", {}, capitalized(text));
    return html("li", {}, html("time", {}, duration(seconds)), dot, words);
  };
  show("epochs", status.epochs ? counted(status.epochs, "epoch") : "");
  show("timeline", [status.incidents, status.phase], () => status.incidents.map(entry).reverse());
}

function offerDownloads({ history, result }) {
  const exists = {
    "history.csv": history.length,
    "answer.csv": result?.answer,
    "estimates.csv": result?.inference,
    "prices.csv": result?.allocation?.totals,
  };
  for (const link of document.querySelectorAll("a[download]")) {
    const text = saved?.downloads[link.download];
    link.hidden = isOffline || !exists[link.download];
    // A file too large for a report lies beside it, under the same name.
    link.href ||= text ? URL.createObjectURL(new Blob([text])) : link.download;
  }
}

function draw() {
  if (!latest) return;
  document.body.classList.toggle("offline", isOffline && !latest.result);
  document.body.classList.toggle("alone", !latest.agents.length);
  drawResources(latest);
  drawSummary(latest);
  drawNetwork(latest);
  drawTimeline(latest);
  drawAnswer(latest);
  drawPath(latest);
  drawForest(latest);
  drawAgents(latest);
  drawLinkTable(latest);
  offerDownloads(latest);
  drawCharts(latest);
}

async function fetchStatus() {
  const reply = await fetch("status.json", { signal: AbortSignal.timeout(GIVE_UP_MS) });
  return reply.ok ? reply.json() : null;
}

async function follow() {
  const status = await fetchStatus().catch(() => null);
  const began = performance.now();
  const isNews = isOffline !== !status || (status && !isSame(status, latest));
  [isOffline, latest] = [!status, status ?? latest];
  try {
    if (isNews) draw();
  } finally {
    // A slow machine rests for longer, and so does a page with little more to expect.
    const usual = isOffline || latest.result ? 6 * POLL_MS : POLL_MS;
    setTimeout(follow, Math.max(usual, 2 * (performance.now() - began)));
  }
}

byId("log-time").addEventListener("change", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
addEventListener("load", draw); // The charts' library may come after the first status.
if (saved) draw();
else follow();
