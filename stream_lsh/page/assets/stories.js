// A story, as nodes.

const titleOf = (story) => story.title || story.terms.join(", ") || "A story without words";
const termsOf = (story) => h("p.terms.clip", { dir: "auto" }, story.terms.slice(0, 4).join(" · "));

/** Its address names only the story. `opened.js` opens it over whichever view is showing. */
const storyLink = (story, text = titleOf(story)) => link({ story: story.story, scope: story.scope }, text);
const storyHeadline = (story) => h("h3.headline", { dir: "auto" }, storyLink(story));

function storyMeta(story) {
  return meta(
    h("b", counted(story.size, "report")),
    story.sources && counted(story.sources, "source"),
    story.scope && h("bdi", story.scope),
    time(story.last_ts),
    story.status === "closed" && "closed",
  );
}

const otherHeadline = (item) =>
  h("li", h("bdi", outsideLink(item.url, headlineOf(item))), " ", item.source && h("small", sourceName(item)));

/** The newest headlines that say something other than the title. */
function otherHeadlines(story, count) {
  const others = new Map(story.documents.map((item) => [item.headline, item]));
  const items = [...others.values()].filter((item) => item.headline && item.headline !== story.title);
  return h("ul.others", items.slice(-count).reverse().map(otherHeadline));
}

function topStory({ story, isLead }) {
  const all = documentsOf(story);
  const only = story.size === 1 && all[0];
  return h(
    "li.story",
    termsOf(story),
    storyHeadline(story),
    only ? meta(only.source && outsideLink(only.url, sourceName(only)), time(only.ts)) : storyMeta(story),
    isLead ? timeline(story) : all.length > 1 && track(all, placesOf(all)),
    otherHeadlines(story, isLead ? 3 : 2),
  );
}

function risingStory(story) {
  const growth = meta(h("b", `+${number(story.recent)} lately`), counted(story.size, "report"));
  return h("li", storyHeadline(story), growth);
}

/** In a list. `latest` is its newest document that the filter lets through, and `selected` is how many it does. */
function foundStory(story) {
  const { latest, selected = story.size, size } = story;
  const isOther = latest?.headline && latest.headline !== story.title;
  const reports = selected < size ? `${number(selected)} of ${counted(size, "report")}` : counted(size, "report");
  return h(
    "li.found",
    h("p.note", time(latest?.ts ?? story.last_ts)),
    h("div", storyHeadline(story), isOther && h("ul.others", otherHeadline(latest))),
    meta(
      size > 1 && h("b", reports),
      story.sources > 1
        ? counted(story.sources, "source")
        : !isOther && latest?.source && outsideLink(latest.url, sourceName(latest)),
      story.scope && h("bdi", story.scope),
    ),
  );
}

/** A document of an open story, with its copies folded away. The only one cannot be taken out. */
function reportRow(item, story) {
  const name = { id: item.id, scope: story.scope, op: "move" };
  const undo = () => overrule({ ...name, story: story.story }, { text: "It is back in the story." });
  const news = { text: `“${headlineOf(item)}” is now a story of its own.`, action: "Undo", act: undo };
  const canMove = server.mayWrite && story.status === "live" && story.documents.length > 1;
  return h(
    "li.report",
    headlineLink(item),
    documentMeta(item),
    canMove && overruleButton("Not this story", name, news),
    item.copies.length &&
      h(
        "details.folded",
        { "data-key": item.id },
        h("summary", counted(item.copies.length, "copy", "copies")),
        h("ul", item.copies.toReversed().map(documentRow)),
      ),
  );
}

function wholeStory(story) {
  const listed = documentsOf(story).length;
  const rows = story.documents.toReversed().map((item) => reportRow(item, story));
  const whyFewer = listed
    ? `These are the latest ${number(listed)} of its reports.`
    : "Its reports are not listed. That needs an --archive that holds them.";
  return h(
    "div",
    termsOf(story),
    h("h2.headline", { id: "story-title", dir: "auto" }, titleOf(story)),
    storyMeta(story),
    timeline(story),
    h("ol.rows", rows),
    listed < story.size && h("p.note", whyFewer),
  );
}
