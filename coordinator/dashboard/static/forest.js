// A fit's estimates: the table for a paper, with a forest plot in it.

/** Where a value stands across the plot, in percent. Ratios are on a logarithmic scale. */
function forestScale({ has_ratios, intervals }) {
  const measured = has_ratios ? Math.log : (value) => value;
  const values = intervals.flat().filter((value) => value !== null).map(measured);
  const known = [0, ...values.filter(Number.isFinite)];
  const [least, most] = [Math.min(...known), Math.max(...known)];
  const place = (x) => (most > least ? 4 + (92 * (x - least)) / (most - least) : 50);
  const ends = [least, most].filter((x) => Math.abs(place(x) - place(0)) > 12);
  return {
    at: (value) => `${Math.min(Math.max(place(measured(value)), 0), 100)}%`,
    none: has_ratios ? 1 : 0,
    ticks: [0, ...ends].map(has_ratios ? Math.exp : (x) => x),
  };
}

/** The line of no effect, and on it a term's interval and its estimate, if it has them. */
function forestRow({ at, none }, [effect, low, high] = [null]) {
  const marks = [svg("line", { class: "none", x1: at(none), x2: at(none), y1: 0, y2: "100%" })];
  if (effect !== null && low !== null) {
    marks.push(svg("line", { class: "interval", x1: at(low), x2: at(high ?? Infinity), y1: "50%", y2: "50%" }));
  }
  if (effect !== null) {
    marks.push(svg("circle", { class: low === null ? "baseline" : "", cx: at(effect), cy: "50%", r: 4 }));
  }
  return svg("svg", { "aria-hidden": "true" }, ...marks);
}

function drawForest({ result }) {
  const table = result?.inference;
  byId("forest-view").hidden = !table;
  document.body.classList.toggle("estimated", Boolean(table));
  show("forest-note", table ? capitalized(table.heading) : "");
  show("forest", table ?? null, () => {
    if (!table) return [];
    const scale = forestScale(table);
    const [[term, ...titles], ...lines] = table.cells;
    const tick = (value) => svg("text", { x: scale.at(value), y: "70%" }, String(Number(value.toPrecision(2))));
    const headings = [capitalized(term), svg("svg", {}, ...scale.ticks.map(tick)), ...titles];
    const row = ([name, ...cells], i) =>
      html(
        "tr",
        {},
        html("th", { scope: "row", title: name }, name),
        html("td", {}, forestRow(scale, table.intervals[i])),
        ...cells.map((text) => html("td", {}, text)),
      );
    const head = html("tr", {}, ...headings.map((content) => html("th", { scope: "col" }, content)));
    return [html("table", {}, html("thead", {}, head), html("tbody", {}, ...lines.map(row)))];
  });
}
