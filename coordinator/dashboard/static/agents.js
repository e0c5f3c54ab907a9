// The table of agents, those in trouble first until the reader picks a column.

const COLUMNS = [
  ["agent", "Agent", String],
  ["health", "Health", String],
  ["steps", "Steps", whole],
  ["steps_per_second", "Steps/s", whole],
  ["messages", "Messages", whole],
  ["bytes", "Sent", size],
  ["lost", "Lost", whole],
  ["dropped", "Refused", whole],
  ["restarts", "Restarts", whole],
  ["estimate", "Own estimate", small],
  ["address", "Address", (address) => (address.startsWith("ipc://") ? "this machine" : address)],
];

let listed = [];
let order = { key: "health", sign: 1 };

const emptyRow = () => html("tr", {}, ...COLUMNS.map(() => html("td")));

function drawAgents({ agents }) {
  listed = agents;
  const rank = (agent) =>
    order.key === "health" ? Object.keys(HEALTH).indexOf(agent.health) : (agent[order.key] ?? -1);
  const compare = (a, b) => (rank(a) > rank(b)) - (rank(a) < rank(b));
  const sorted = [...agents].sort((a, b) => order.sign * compare(a, b));
  // Rows are kept and their text is changed, which leaves the reader's scrolling alone.
  const body = byId("agents").tBodies[0];
  while (body.rows.length > agents.length) body.deleteRow(-1);
  sorted.forEach((agent, index) => {
    const row = body.rows[index] ?? body.appendChild(emptyRow());
    COLUMNS.forEach(([key, , format], column) => {
      const text = format(agent[key]);
      if (row.cells[column].textContent !== text) row.cells[column].textContent = text;
    });
    row.cells[1].className = `dot ${HEALTH[agent.health].tone}`;
    row.onpointerenter = () => pointAt(agent.agent);
    row.onpointerleave = () => pointAt(null);
  });
}

function columnHeading([key, title]) {
  const heading = html("th", { scope: "col" }, html("button", {}, title));
  heading.onclick = () => {
    const usual = ["agent", "health", "address"].includes(key) ? 1 : -1;
    order = { key, sign: order.key === key ? -order.sign : usual };
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
    drawAgents({ agents: listed });
  };
  return heading;
}

byId("agents").tHead.append(html("tr", {}, ...COLUMNS.map(columnHeading)));
