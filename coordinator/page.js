// The run at a glance, and the loop that keeps every view current.

const POLL_MS = 500;
const GIVE_UP_MS = 10_000;
const ENDINGS = {
  converged: ["Converged", "good"],
  max_time: ["Out of time", "warn"],
  max_steps: ["Out of steps", "warn"],
  stalled: ["Stalled", "warn"],
  interrupted: ["Interrupted", "warn"],
  failed: ["Failed", "bad"],
};
const INCIDENT_TONES = { silent: "bad", cut: "bad", back: "good", restart: "good", heal: "good", epoch: "idle" };

const saved = JSON.parse(byId("saved").textContent);
let latest = saved?.status;
let isOffline = false;

const withHealth = ({ agents }, ...healths) =>
  agents.filter(({ health }) => healths.includes(health)).map(({ agent }) => agent);
const linksDown = ({ links }) => links.filter(({ health }) => health === "down");

function stateOf(status) {
  if (status.result) return ENDINGS[status.result.status];
  if (isOffline) return ["Disconnected", "bad"];
  if (status.phase === "waiting") return ["Waiting for agents", "idle"];
  const isHurt = withHealth(status, "silent", "waiting").length;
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
  const [cut, ...more] = linksDown(status).filter(({ sender }) => !silent.includes(sender));
  if (cut) {
    const rest = more.length ? `, nor is anything heard on ${counted(more.length, "other link")}` : "";
    notices.push(["warn", `agent ${cut.receiver} does not hear agent ${cut.sender}${rest}`]);
  }
  return notices;
}

/** Each as its name, value, footnote and tone. */
function figuresOf(status) {
  const { agents, result, progress, phase } = status;
  const best = result ?? progress;
  const sum = (key) => result?.[key] ?? total(agents, key);
  const rate = result ? result.steps / (status.seconds || 1) : total(agents, "steps_per_second");
  const target = tolerance(status);
  const limit = Number(status.terms["solve.max_time"]);
  const [present, all, where] = result
    ? [result.agents.length, result.agents.length + result.missing.length, "in the objective"]
    : phase === "waiting"
      ? [withHealth(status, "ready").length, agents.length, "ready"]
      : [withHealth(status, "up", "waiting", "done").length, agents.length, "reporting"];
  const lost = agents.length ? `, ${whole(total(agents, "lost"))} lost` : "";
  return [
    ["Objective", digits(best?.objective, 8), "exact, at the best point"],
    ["Certified gap", small(best?.gap), target ? `tolerance ${small(target)}` : "a proven bound"],
    ["Agents", `${whole(present)} of ${whole(all)}`, where, present < all && phase !== "waiting" ? "bad" : ""],
    ["Time", duration(status.seconds), limit ? `limit ${duration(limit)}` : "since the first step"],
    ["Steps", whole(sum("steps")), `${whole(rate)} a second`],
    ["Traffic", size(sum("bytes")), `${whole(sum("messages"))} messages${lost}`],
  ];
}

function describeProblem({ terms, result }) {
  const graph = /^\w+$/.test(terms["swarm.graph"]) ? terms["swarm.graph"] : "custom";
  const method = result?.method ?? terms["solve.method"];
  const parts = [
    terms["cost.kind"] && `${terms["cost.kind"]} cost`,
    terms["set.kind"] && `${terms["set.kind"]} set`,
    terms["swarm.graph"] && `${graph} graph`,
    method && method !== "auto" && `${method} method`,
  ];
  return parts.filter(Boolean).join(" · ").replaceAll("_", " ");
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
      html("div", { class: tone }, html("dt", {}, name), html("dd", {}, value), html("dd", {}, note)),
    ),
  );
  const terms = Object.entries(status.terms).filter(([, value]) => value !== "null");
  show("terms", terms, () => terms.flatMap(([key, value]) => [html("dt", {}, key), html("dd", {}, value)]));
}

function drawTimeline(status) {
  const entry = ({ seconds, kind, text }) => {
    const tone = kind === "end" ? stateOf(status)[1] : (INCIDENT_TONES[kind] ?? "calm");
    const dot = html("i", { class: `dot ${tone}` });
    return html("li", {}, html("time", {}, duration(seconds)), dot, html("span", {}, capitalized(text)));
  };
  show("epochs", status.epochs ? counted(status.epochs, "epoch") : "");
  show("timeline", [status.incidents, status.phase], ([incidents]) => incidents.map(entry).reverse());
}

function offerDownloads({ history, result }) {
  const exists = { "history.csv": history.length, "answer.csv": result?.answer };
  for (const link of document.querySelectorAll("a[download]")) {
    const text = saved?.downloads[link.download];
    link.hidden = isOffline || !exists[link.download];
    // A file too large for a report lies beside it, under the same name.
    link.href ||= text ? URL.createObjectURL(new Blob([text], { type: "text/csv" })) : link.download;
  }
}

function draw() {
  if (!latest) return;
  document.body.classList.toggle("offline", isOffline && !latest.result);
  document.body.classList.toggle("alone", !latest.agents.length);
  const views = [drawSummary, drawNetwork, drawTimeline, drawAnswer, drawAgents, offerDownloads, drawCharts];
  for (const view of views) view(latest);
}

async function follow() {
  for (let before; ; ) {
    const reply = await fetch("status.json", { signal: AbortSignal.timeout(GIVE_UP_MS) }).catch(() => null);
    const text = reply?.ok ? await reply.text().catch(() => null) : null;
    const began = performance.now();
    if (text !== before) {
      [before, isOffline, latest] = [text, !text, text ? JSON.parse(text) : latest];
      draw();
    }
    // A slow machine rests for longer, and so does a page with nothing more to expect.
    const rest = Math.max(POLL_MS, 2 * (performance.now() - began), latest?.result ? 6 * POLL_MS : 0);
    await new Promise((resume) => setTimeout(resume, rest));
  }
}

byId("log-time").onchange = matchMedia("(prefers-color-scheme: dark)").onchange = window.onload = draw;
if (saved) draw();
else follow();
