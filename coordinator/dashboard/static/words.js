// Elements and numbers, for the other scripts; page.py joins them all into one module.
// Text from a run only ever becomes text nodes, or is made `inert` for a chart.

const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS(byId("network").namespaceURI, tag), attributes, children);

const lastShown = new Map();

/** Redraw an element only if its content changes, so that selections and tooltips last. */
function show(id, content, build = (text) => [text]) {
  const key = JSON.stringify(content);
  if (lastShown.get(id) !== key) byId(id).replaceChildren(...build(content));
  lastShown.set(id, key);
}

const NONE = "–";
const HEALTH = {
  // From the worst to the best.
  silent: { tone: "bad", isHollow: true },
  excluded: { tone: "idle", isHollow: true },
  absent: { tone: "idle", isHollow: true },
  waiting: { tone: "warn" },
  busy: { tone: "warn" },
  ready: { tone: "calm" },
  up: { tone: "good" },
  done: { tone: "calm" },
};

const total = (items, key) => items.reduce((sum, item) => sum + item[key], 0);
const whole = (number) => Math.round(number).toLocaleString("en");
const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
const scientific = (number, places) => number.toExponential(places).replace(/\b\d$/, "0$&");
const small = (number) => (number == null ? NONE : number ? scientific(number, 2) : "0");
const capitalized = (text) => text.charAt(0).toUpperCase() + text.slice(1);

function digits(number, count) {
  if (number == null) return NONE;
  if (number === 0) return "0";
  const isPlain = Math.abs(number) >= 1e-3 && Math.abs(number) < 10 ** count;
  return isPlain ? number.toPrecision(count) : scientific(number, Math.max(count - 3, 1));
}

function size(bytes) {
  const power = Math.min(Math.floor(Math.log10(bytes || 1) / 3), 4);
  return `${(bytes / 1000 ** power).toFixed(power && 1)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

function duration(seconds) {
  if (!seconds) return "0 s";
  if (seconds < 100) return `${seconds.toFixed(seconds < 1 ? 2 : 1)} s`;
  return seconds < 6000 ? `${(seconds / 60).toFixed(1)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function nameAgents(ids) {
  if (ids.length === 1) return `agent ${ids[0]}`;
  const shown = ids.length > 12 ? [...ids.slice(0, 11), `${ids.length - 11} more`] : ids;
  return `agents ${shown.slice(0, -1).join(", ")} and ${shown.at(-1)}`;
}

/** The gap at which the run stops, as far as the problem states it; otherwise 0. */
function tolerance({ terms, progress }) {
  if (terms["cost.kind"] === "poisson") return 0; // Its tolerance is a share of the deviance.
  const stated = (key) => Number(terms[key]) || 0;
  return progress ? stated("solve.atol") + stated("solve.tol") * Math.abs(progress.objective) : 0;
}
