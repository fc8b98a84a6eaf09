// When each of a story's documents came.

const MOST_LANES = 8;

/** A story's documents, with the copies unfolded and marked, oldest first. */
function documentsOf(story) {
  const all = (story.documents ?? []).flatMap((item) => [
    item,
    ...item.copies.map((copy) => ({ ...copy, isCopy: true })),
  ]);
  return all.sort((a, b) => Date.parse(a.ts) - Date.parse(b.ts) || 0);
}

/** Each document's place along the story, from 0 to 1: by time, or by order where there are no times. */
function placesOf(all) {
  const times = all.map((item) => Date.parse(item.ts));
  const steps = times.every(Number.isFinite) ? times : all.map((_, place) => place);
  const span = steps.at(-1) - steps[0];
  return new Map(all.map((item, place) => [item, span ? (steps[place] - steps[0]) / span : 0.5]));
}

function track(items, places) {
  const dots = items.map((item) => {
    const title = [headlineOf(item), item.source, item.ts && moment(item.ts)].filter(Boolean).join("\n");
    const dot = h(item.isCopy ? "i.dot.copy" : "i.dot", { title });
    dot.style.left = `${100 * places.get(item)}%`;
    return dot;
  });
  return h("div.track", { "aria-hidden": true }, dots);
}

/** A lane for each source, in the order in which they first reported. The rarest share the last lane. */
function timeline(story) {
  const all = documentsOf(story);
  if (all.length < 2) return null;
  const counts = new Map();
  for (const item of all) counts.set(item.source, (counts.get(item.source) ?? 0) + 1);
  const busiest = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a));
  const rest = new Set(busiest.length > MOST_LANES ? busiest.slice(MOST_LANES - 1) : []);
  const lanes = [...counts.keys()].filter((source) => !rest.has(source));
  const places = placesOf(all);
  const lane = (label, holds) => [
    h("bdi.clip", label),
    track(
      all.filter((item) => holds(item.source)),
      places,
    ),
  ];
  return h(
    "div.timeline",
    { role: "img", "aria-label": `When each source reported. First: ${all[0].source || headlineOf(all[0])}.` },
    lanes.flatMap((source) => lane(source || (counts.size > 1 ? "No source" : "Reports"), (each) => each === source)),
    rest.size && lane(`${number(rest.size)} others`, (each) => rest.has(each)),
    h(
      "div.axis",
      time(all[0].ts) || h("span", "First"),
      h("span.key", h("i.dot"), "report", h("i.dot.copy"), "copy"),
      time(all.at(-1).ts) || h("span", "Latest"),
    ),
  );
}
