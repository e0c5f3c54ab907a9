// The digraph: agents on a circle, and each link an arrow from its sender to its receiver.

const LINK_TONES = { unknown: "idle", up: "good", down: "bad" };
const MOST_NUMBERED = 28;

let network = { agents: [], links: [] };
let pointedAt = null;

function drawNetwork(status) {
  network = status;
  const healths = status.agents.map(({ health }) => health);
  show("nodes", healths, () => healths.map(node));
  show("census", healths, () =>
    Object.entries(HEALTH).flatMap(([health, { tone }]) => {
      const count = healths.filter((each) => each === health).length;
      return count ? [html("li", { class: `dot ${tone}` }, `${whole(count)} ${health}`)] : [];
    }),
  );
  drawLinks();
}

/** Show the links of one agent alone, or with null, of all. */
function pointAt(agent) {
  pointedAt = agent;
  drawLinks();
}

function drawLinks() {
  const links = network.links.filter(
    ({ sender, receiver }) => pointedAt === null || sender === pointedAt || receiver === pointedAt,
  );
  const down = links.filter(({ health }) => health === "down").length;
  const whose = pointedAt === null ? "" : `agent ${pointedAt}: `;
  show("network-note", `${whose}${counted(links.length, "link")}${down ? `, ${down} down` : ""}`);
  // One path for all links of a health keeps ten thousand of them quick.
  const drawn = links.map(({ sender, receiver, health }) => [sender, receiver, health]);
  show("links", drawn, () =>
    Object.entries(LINK_TONES).map(([health, tone]) => {
      const alike = links.filter((link) => link.health === health);
      const crowd = health === "down" ? alike.length / 4 : links.length;
      const weight = Math.min(1, Math.max(0.12, Math.sqrt(20 / crowd)));
      return svg("path", {
        class: `${health} ${tone}`,
        d: alike.map((link) => arrow(link, crowd <= 150)).join(""),
        "stroke-width": 0.3 + 1.3 * weight,
        opacity: (health === "down" ? 1 : 0.65) * Math.sqrt(weight),
      });
    }),
  );
}

const nodeRadius = () => Math.min(19, Math.max(1, 420 / network.agents.length));

function place(agent, distance = 172) {
  if (network.agents.length === 1) return [0, 0];
  const angle = (2 * Math.PI * agent) / network.agents.length;
  return [distance * Math.sin(angle), -distance * Math.cos(angle)];
}

function node(health, agent) {
  const { tone, isHollow } = HEALTH[health];
  const count = network.agents.length;
  const [cx, cy] = place(agent);
  const r = Math.max(nodeRadius() - 0.9, health === "silent" ? 5 : 0);
  const group = svg(
    "g",
    { class: `${tone} ${isHollow ? "hollow" : ""}`, "data-health": health },
    svg("title", {}, `agent ${agent}: ${health}`),
    svg("circle", { cx, cy, r }),
  );
  const landmarks = count > 60 ? 10 ** Math.floor(Math.log10(count / 3)) : 5;
  if (count <= MOST_NUMBERED) {
    group.append(svg("text", { x: cx, y: cy, "font-size": 0.85 * nodeRadius() }, agent));
  } else if (health === "silent" || agent % landmarks === 0) {
    const [x, y] = place(agent, 191);
    const attributes = { x, y, class: `outside ${health === "silent" ? "bad" : "idle"}` };
    group.append(svg("text", { ...attributes, "font-size": 13 }, agent));
  }
  group.onpointerenter = () => pointAt(agent);
  group.onpointerleave = () => pointAt(null);
  return group;
}

function arrow({ sender, receiver }, hasHead) {
  const [from, to] = [place(sender), place(receiver)];
  // Bent to its own side, a link does not hide the one that runs the other way.
  const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
  const bend = [(from[0] + to[0]) / 2 + 0.1 * dy, (from[1] + to[1]) / 2 - 0.1 * dx];
  const towardsBend = ([x, y], length, turn = 0) => {
    const angle = Math.atan2(bend[1] - y, bend[0] - x) + turn;
    return [x + length * Math.cos(angle), y + length * Math.sin(angle)];
  };
  const clearance = Math.min(nodeRadius() + 3, Math.hypot(dx, dy) / 2.2);
  const [tail, tip] = [towardsBend(from, clearance), towardsBend(to, clearance)];
  const barb = (turn) => `M${tip}L${towardsBend(tip, 4 + clearance / 5, turn)}`;
  return `M${tail}Q${bend} ${tip}${hasHead ? barb(-0.45) + barb(0.45) : ""}`;
}
