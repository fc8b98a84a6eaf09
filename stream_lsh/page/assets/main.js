// Showing the view that the address names, and keeping the page up to date.

const EVERY_MS = 3000;
const FEEDS_EVERY_MS = 30000;
const VIEWS = {
  front: { part: "#front", title: () => "Front page" },
  all: { part: "#list", title: () => (server?.stories === null ? "All documents" : "All stories"), show: showList },
  dropped: { part: "#list", title: () => "Dropped", show: showList },
  check: { part: "#check", title: () => "Check a text" },
  feeds: { part: "#feeds", title: () => "Feeds", show: showFeeds, everyMs: FEEDS_EVERY_MS },
};
let isPaused = false;
let heardAt = null;

/** The view on the screen: its `address`, and `loadedAt` once it has its rows. */
let current = { address: null };

function showState(failure) {
  const [state, text] = failure ? ["lost", "Not updating"] : isPaused ? ["paused", "Paused"] : ["live", "Live"];
  if (one("#state").dataset.state !== state) one("#state").textContent = text;
  one("#state").dataset.state = state;
  const since = heardAt ? ` The page is as it stood on ${moment(heardAt)}.` : "";
  const remedy = failure?.status === 401 && { action: "Sign in", act: () => signIn(false) };
  notices.trouble = failure && { text: failure.message + since, ...remedy };
  showNotices();
}

function frame(name, place) {
  const view = VIEWS[name];
  for (const part of one("main").children) part.hidden = !part.matches(view.part);
  for (const each of one("header nav").children) each.ariaCurrent = each.hash === `#view=${name}` ? "page" : null;
  document.body.dataset.view = name;
  one("h1").textContent = view.title();
  document.title = `${place.q ? `${place.q} · ` : ""}${view.title()} · stream-lsh`;
  const search = one("#search input");
  search.placeholder = search.ariaLabel = name === "dropped" && server?.archive ? "Search the dropped" : "Search";
}

/** A view is loaded when it is entered, and again only if that failed, if it is due, or with `isWhole`. */
async function showView(isWhole) {
  const place = underneath(here());
  const name = Object.hasOwn(VIEWS, place.view ?? "") ? place.view : "front";
  const { show, everyMs = Infinity } = VIEWS[name];
  frame(name, place);
  if (queryOf(place) !== current.address) {
    one("#search input").value = place.q ?? "";
    if (current.name && (current.name !== name || current.page !== place.page)) scrollTo(0, 0);
    if (current.name && current.page !== place.page) one("h1").focus({ preventScroll: true });
    if (current.name !== name) one("#list > ol").replaceChildren();
    current = { address: queryOf(place), name, page: place.page };
  }
  const view = current;
  if (!server || !show || (view.loadedAt && !isWhole && Date.now() - view.loadedAt < everyMs)) return;
  view.loadedAt = Date.now();
  try {
    await show(place, () => view === current);
  } catch (failure) {
    view.loadedAt = null;
    throw failure;
  }
}

const showPlace = (isWhole) => Promise.all([showView(isWhole), server && showStory()]);
const navigate = () => showPlace(false).catch(showState);

async function refresh({ isWhole = false } = {}) {
  try {
    const overview = await ask("page/overview");
    if (isPaused && !isWhole) return;
    server = overview;
    heardAt = Date.now();
    showOverview();
    await showPlace(isWhole);
    showState();
  } catch (failure) {
    showState(failure);
  }
}

one("#pause").addEventListener("click", () => {
  isPaused = !isPaused;
  one("#pause").textContent = isPaused ? "Resume" : "Pause";
  isPaused ? showState() : refresh();
});
// A link to the view that is showing loads it again.
one("header nav").addEventListener("click", (event) => {
  if (event.target.closest("a")?.hash === location.hash) refresh({ isWhole: true });
});
addEventListener("hashchange", navigate);

navigate();
while (true) {
  if (!isPaused && !(document.hidden && heardAt)) await refresh();
  await new Promise((resolve) => setTimeout(resolve, EVERY_MS));
}
