// The verdict that a pasted text would get.

const LONGEST_NAME = 60;
const VERDICTS = {
  duplicate: "It would be dropped.",
  unique: "It would be kept.",
  empty: "It would be kept, since it has nothing to compare.",
};
let checks = 0;

function nearestOf(nearest) {
  const words = `The nearest document is ${scoreOf(nearest)}, and the two are no pair:`;
  return [h("p", words), h("ul.rows", documentRow(nearest))];
}

/** A few words are more likely a search than a text. */
function verdictOf({ status, pair, nearest }, words) {
  return [
    h(status === "duplicate" ? "p.headline.dropped" : "p.headline.kept", VERDICTS[status]),
    pair && h("ol", pairRow(pair)),
    !pair && status === "unique" && h("p", "It is a duplicate of nothing in the index."),
    nearest && nearest.similarity !== 0 && nearestOf(nearest),
    !pair && words.length <= LONGEST_NAME && h("p", link({ view: "all", q: words }, `Search for “${words}”`)),
  ];
}

async function check(event) {
  event.preventDefault();
  const { title, text, scope } = Object.fromEntries(new FormData(event.target));
  const words = `${title} ${text}`.trim();
  const turn = ++checks;
  const say = (...nodes) => turn === checks && one("#verdict").replaceChildren(...nodes.flat(2).filter(Boolean));
  if (!words) return say(h("p.empty", "Give a headline or a text."));
  say(h("p.empty", "Checking…"));
  try {
    say(verdictOf(await ask("page/check", { title: title || null, text: text || null, scope: scope || null }), words));
    one("#verdict details")?.toggleAttribute("open", true);
    one("#verdict > .headline")?.scrollIntoView({ block: "nearest" });
  } catch (failure) {
    say(h("p.empty", failure.message));
  }
}

one("#check form").addEventListener("submit", check);
one("#check textarea").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) one("#check form").requestSubmit();
});
