// The answer: a vector's largest entries as bars, or a matrix's first rows and columns.

const UNITS = {
  standardized: ". They are those of the standardized columns; model.json has the data’s own units.",
  own: ". They are in the data’s own units.",
};

function drawAnswer({ phase, result }) {
  const answer = result?.answer;
  byId("answer").dataset.empty =
    phase === "ended" ? "The run ended before its first audit" : "Appears when the run ends";
  show("answer-note", answer ? describePositive(result) + describeAnswer(answer) + (UNITS[result.units] ?? "") : "");
  show("answer", answer ?? null, () => {
    if (!answer) return [];
    return [answer.corner ? cornerTable(answer.corner) : entryTable(answer.largest)];
  });
}

/** The radii that cross-validation tried, each with a bar for how far its held-out loss fell. */
function drawPath({ result }) {
  const path = result?.path ?? [];
  byId("path-view").hidden = !path.length;
  show("path-note", path.length ? `${digits(result.radius, 3)} was chosen` : "");
  show("path", path, () => {
    const losses = path.map(({ loss }) => loss);
    const [least, most] = [Math.min(...losses), Math.max(...losses)];
    const row = ({ radius, loss, score }) =>
      html(
        "tr",
        radius === result.radius ? { "aria-current": "true" } : {},
        html("th", { scope: "row" }, digits(radius, 3)),
        html("td", {}, html("i", { class: "calm", style: `width: ${(100 * (most - loss)) / (most - least || 1)}%` })),
        html("td", {}, digits(loss, 5)),
        html("td", {}, score.toFixed(4)),
      );
    const headings = ["Radius", "Fall in loss", "Held-out loss", capitalized(result?.score ?? "")];
    const head = html("tr", {}, ...headings.map((text) => html("th", { scope: "col" }, text)));
    return [html("table", { class: "entries" }, head, ...path.map(row))];
  });
}

function describePositive({ positive = [] }) {
  return positive.length ? `The probability is that of ${positive.map((label) => `“${label}”`).join(" or ")}. ` : "";
}

function describeAnswer({ shape, nonzero, largest, corner }) {
  const entries = shape.reduce((product, length) => product * length, 1);
  if (corner) {
    const shown = [corner.rows.length, corner.columns.length];
    const part = shown[0] * shown[1] < entries ? `; the first ${shown.join(" × ")}` : "";
    return `A ${shape.map(whole).join(" × ")} matrix${part}`;
  }
  const part = largest.length < nonzero ? `; the largest ${largest.length}` : "";
  return `Entries that are not zero: ${whole(nonzero)} of ${whole(entries)}${part}`;
}

const signTone = (value) => (value < 0 ? "warn" : "calm");

function entryTable(entries) {
  const greatest = Math.abs(entries[0]?.value) || 1;
  const rows = entries.map(({ name, value }) => {
    const width = `width: ${(100 * Math.abs(value)) / greatest}%`;
    return html(
      "tr",
      {},
      html("th", { scope: "row", title: name }, name),
      html("td", {}, html("i", { class: signTone(value), style: width })),
      html("td", { title: value }, digits(value, 5)),
    );
  });
  return html("table", { class: "entries" }, ...rows);
}

function cornerTable({ rows, columns, values }) {
  const greatest = Math.max(...values.flat().map(Math.abs)) || 1;
  const heading = (scope) => (name) => html("th", { scope, title: name }, name);
  const cell = (value) => {
    const style = `--share: ${55 * (value / greatest) ** 2}%`;
    return html("td", { class: signTone(value), style, title: value }, digits(value, 3));
  };
  const lines = rows.map((name, i) => html("tr", {}, heading("row")(name), ...values[i].map(cell)));
  const head = html("thead", {}, html("tr", {}, ...["", ...columns].map(heading("col"))));
  return html("table", { class: "corner" }, head, ...lines);
}
