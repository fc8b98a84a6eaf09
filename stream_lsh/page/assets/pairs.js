// A pair, as nodes: what became of each of its documents, why, and their texts side by side.

/** A similarity is rounded down, so that one just short of 1 does not show as 100%. */
function scoreOf({ similarity, distance }) {
  if (similarity != null) return `${Math.floor(100 * similarity + 1e-9)}% alike`;
  return distance != null && `at a distance of ${+distance.toPrecision(3)}`;
}

const fateOf = (item) => (item.is_kept == null ? "Earlier" : item.is_kept ? "Kept" : "Dropped");

function member(item) {
  const fate = fateOf(item);
  const story = item.story && item.is_kept && storyLink(item, "its story");
  return h(
    `div.member.${fate.toLowerCase()}`,
    h("span.fate", fate),
    h("div", headlineLink(item), documentMeta(item, story)),
  );
}

function side(item, label, mark, reason) {
  const run = ([kind, text]) =>
    kind === "same" ? text : kind === "different" ? h(mark, text) : [" ", h("span.gap", text), " "];
  return h(
    "div",
    meta(h("b", label), item.is_cut && "beginning only"),
    reason === "address" && h("p.note", item.url),
    h("p.text", { dir: "auto" }, item.runs.flatMap(run)),
  );
}

function comparison({ later, earlier, reason }) {
  const [ours, theirs] = later.is_kept ? ["ins", "del"] : ["del", "ins"];
  const sides = [
    side(later, `${later.id ? "Later" : "Your text"}, ${fateOf(later).toLowerCase()}`, ours, reason),
    side(earlier, `Earlier, ${fateOf(earlier).toLowerCase()}`, theirs, reason),
  ];
  const key = JSON.stringify([later.scope, later.id]);
  return h("details.folded", { "data-key": key }, h("summary", "Compare the texts"), h("div.sides", sides));
}

function keepButton({ later }) {
  const news = { text: `“${headlineOf(later)}” is no longer a duplicate.` };
  return overruleButton("Not a duplicate", { id: later.id, scope: later.scope, op: "keep" }, news);
}

/** Only a list that holds still offers the overrule, or a click could land on a row that has just moved there. */
function pairRow(pair) {
  return h(
    "li.pair",
    h("div.members", member(pair.later), member(pair.earlier)),
    h(
      "div.why",
      h("p", pair.why),
      meta(pair.reason && h("span.reason", pair.reason), scoreOf(pair)),
      pair.offersOverrule && keepButton(pair),
    ),
    pair.later.runs && comparison(pair),
  );
}
