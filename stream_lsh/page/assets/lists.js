// The long lists: all stories, and all that was dropped. They have one filter, and hold still while they are read.

const filter = one("#filter");

/** Days are the reader's own, as `2026-03-02`. */
function startOfDay(day, daysLater = 0) {
  const date = new Date(`${day}T00:00`);
  date.setDate(date.getDate() + daysLater);
  return date;
}

function dayOf(date) {
  const padded = (value, width) => String(value).padStart(width, "0");
  return [padded(date.getFullYear(), 4), padded(date.getMonth() + 1, 2), padded(date.getDate(), 2)].join("-");
}

/** The filter that an address asks for, as far as this server can apply it. A past day opens on its top stories. */
function filterOf(place) {
  const isPairs = place.view === "dropped";
  const day = server.archive && Number.isFinite(+startOfDay(place.day)) ? place.day : "";
  return {
    kind: isPairs ? "pairs" : server.stories ? "stories" : "documents",
    q: server.archive || !isPairs ? place.q : "",
    source: server.archive && place.source,
    day,
    order: place.order || (day && !place.q ? "sources" : "recent"),
    fate: place.fate || "dropped",
    page: Number(place.page) || 1,
    until: Number(place.until) || null,
  };
}

function pathOf({ kind, day, until, ...rest }) {
  const end = Math.min(day ? +startOfDay(day, 1) : Infinity, until ?? Infinity);
  return `page/${kind}?${queryOf({ ...rest, from_ms: day && String(+startOfDay(day)), to_ms: end < Infinity && end })}`;
}

function headingOf({ kind, q, source, day, fate }) {
  const pairs = fate === "kept" ? "Alike, but kept" : "Dropped as duplicates";
  const name = { pairs, stories: "Stories", documents: "Documents that were kept" }[kind];
  const date = day && startOfDay(day).toLocaleDateString(undefined, { dateStyle: "full" });
  return [name, q && `with “${q}”`, source && `from ${source}`, date && `on ${date}`].filter(Boolean).join(" ");
}

/** What this server cannot show or do, and what would let it. */
function hintsOf({ kind }, { rows, searched }) {
  const withoutArchive = {
    stories: "These are the live stories, searched by their titles and terms. Past days need an --archive.",
    pairs: "These are the latest pairs, by their ids. Texts, search and all that was dropped need an --archive.",
    documents: "Listing and searching documents needs an --archive, such as 7d.",
  };
  return [
    !server.archive && { text: withoutArchive[kind] },
    server.archive === "headlines" && { text: "Only the headlines of live stories are kept. More needs an --archive." },
    searched && { text: `Only the first ${number(searched)} stories were searched.` },
    !server.mayWrite &&
      rows.some((row) => row.can_be_kept) && { text: "Overruling needs the token for writing.", offersSignIn: true },
  ].filter(Boolean);
}

function whyNone({ kind, q, source, day, page }) {
  if (kind === "pairs" && whyNoPairs()) return whyNoPairs();
  if (kind === "documents" && !server.archive) return "";
  if (source) return "Nothing was found. A source needs its whole name.";
  if (q && server.archive) return "Nothing was found. Search reads whole words, in headlines and the start of texts.";
  return q || day || page > 1 ? "Nothing was found." : "Nothing yet.";
}

const hint = ({ text, offersSignIn }) =>
  h("p.note", text, " ", offersSignIn && button("Sign in", "sign in", () => signIn(true)));

/** From no day, the step back leads to the day of the newest document. */
function daySteps({ day }, endMs) {
  const last = dayOf(new Date(Math.min(endMs ? endMs - 1 : Infinity, Date.now())));
  if (!day) return [link(refiltered({ day: last }), "Latest day")];
  const step = (days, text) => link(refiltered({ day: dayOf(startOfDay(day, days)) }), text);
  return [step(-1, "‹ Day before"), day < last && step(1, "Day after ›"), link(refiltered({ day: null }), "Any day")];
}

function pageSteps({ page, until }, answer) {
  const step = (to, text) => link(refiltered(to > 1 && { page: to, until: until ?? answer.end_ms }), text);
  const position = (page > 1 || answer.has_more) && h("span", `Page ${number(page)}`);
  return [page > 1 && step(page - 1, "‹ Previous"), position, answer.has_more && step(page + 1, "Next ›")];
}

function showFilter(wanted) {
  const applies = {
    fate: wanted.kind === "pairs",
    order: wanted.kind === "stories",
    source: server.archive,
    day: server.archive,
  };
  for (const [name, isShown] of Object.entries(applies)) {
    filter[name].parentNode.hidden = !isShown;
    if (filter[name].value !== (wanted[name] || "")) filter[name].value = wanted[name] || "";
  }
  one("#filter [value=sources]").hidden = one("#days").hidden = !server.archive;
}

/** Links that are built again give the focus to the one that took their place. */
function replaceLinks(parent, links) {
  const focused = parent.contains(document.activeElement) && document.activeElement.textContent;
  parent.replaceChildren(...links.filter(Boolean));
  [...parent.children].find((each) => each.textContent === focused)?.focus({ preventScroll: true });
}

async function showList(place, isCurrent) {
  const wanted = filterOf(place);
  showFilter(wanted);
  one("#list").setAttribute("aria-busy", true);
  const answer = await ask(pathOf(wanted)).catch((failure) => ({ rows: [], failure }));
  if (!isCurrent()) return;
  one("#list").removeAttribute("aria-busy");
  one("#list > h2").textContent = headingOf(wanted);
  reconcile(one("#list .hints"), hintsOf(wanted, answer), hint);
  const rows = answer.rows.map((row) => ({ ...row, offersOverrule: server.mayWrite && row.can_be_kept }));
  const view = { pairs: pairRow, stories: foundStory, documents: documentRow }[wanted.kind];
  one("#list > ol").className = wanted.kind === "documents" ? "rows" : "";
  fill("#list", rows, view, answer.failure?.message ?? whyNone(wanted));
  replaceLinks(one("#days"), daySteps(wanted, answer.end_ms));
  replaceLinks(one("#pages"), pageSteps(wanted, answer));
  if (answer.failure && answer.failure.status !== 400) throw answer.failure;
}

// A change of the filter takes no step of its own in the history, because typing a date makes several.
filter.addEventListener("change", ({ target }) => {
  history.replaceState(null, "", `#${queryOf(refiltered({ [target.name]: target.value.trim() }))}`);
  navigate();
});
filter.addEventListener("submit", (event) => event.preventDefault());

one("#search").addEventListener("submit", (event) => {
  event.preventDefault();
  const q = event.target.q.value.trim();
  const staysHere = here().view === "all" || (here().view === "dropped" && server?.archive);
  location.hash = queryOf(staysHere ? refiltered({ q }) : { view: "all", q });
});
