// The table of links. Of very many, it has those that are down, and then the most distant.

const MOST_LINKS = 200;

function drawLinkTable({ links }) {
  const distance = ({ health, round_trip }) => (health === "down" ? 1e9 : (round_trip ?? 0));
  const shown = [...links].sort((a, b) => distance(b) - distance(a)).slice(0, MOST_LINKS);
  if (links.length <= MOST_LINKS) {
    shown.sort((a, b) => a.sender - b.sender || a.receiver - b.receiver);
  }
  show("links-note", links.length > MOST_LINKS ? `the ${MOST_LINKS} slowest` : "");
  const rows = shown.map(({ sender, receiver, health, round_trip, rate }) => [
    `${sender} → ${receiver}`,
    health,
    round_trip == null ? NONE : `${(1000 * round_trip).toFixed(1)} ms`,
    rate == null ? NONE : `${size(rate)}/s`,
  ]);
  show("link-rows", rows, () =>
    rows.map(([name, health, ...figures]) =>
      html(
        "tr",
        {},
        html("td", {}, name),
        html("td", { class: `dot ${LINK_TONES[health]}` }, health),
        ...figures.map((figure) => html("td", {}, figure)),
      ),
    ),
  );
}
