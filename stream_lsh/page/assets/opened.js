// The story that the address names is open over the view. Opening it is one step in the history, and closing undoes it.

const storyBox = one("#opened");
let opener = null;

async function showStory() {
  const { story: id, scope } = here();
  if (!id) return storyBox.close();
  const story = await ask(`page/story?${queryOf({ id, scope })}`).catch((failure) => ({ failure }));
  const isKnownToBeGone = story.failure?.status === 404;
  if (id !== here().story || (story.failure && storyBox.open && !isKnownToBeGone)) return;
  const shown = story.failure ? { error: story.failure.message } : { ...story, mayWrite: server.mayWrite };
  const view = (each) => (each.error ? h("p.empty", { id: "story-title" }, each.error) : wholeStory(each));
  reconcile(one("#story"), [shown], view);
  if (storyBox.open) return;
  storyBox.showModal();
  storyBox.scrollTop = 0;
}

one("main").addEventListener("click", (event) => {
  const target = event.target.closest("a[href^='#story=']");
  if (!target || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  opener = { section: target.closest("section"), hash: target.hash };
  const address = `#${queryOf({ ...underneath(here()), ...parametersOf(target.hash) })}`;
  if (here().story) history.replaceState(history.state, "", address); // a second click, before the first has opened
  else history.pushState({ hasViewBehind: true }, "", address);
  navigate();
});

storyBox.addEventListener("click", (event) => event.target === storyBox && storyBox.close());
storyBox.addEventListener("close", () => {
  // The browser would give the focus back to the link, but that may have been built again since.
  const links = [...(opener?.section.querySelectorAll("a") ?? [])];
  if (!links.includes(document.activeElement)) {
    links.find((each) => each.hash === opener.hash)?.focus({ preventScroll: true });
  }
  if (!here().story) return;
  if (history.state?.hasViewBehind) history.back();
  else history.replaceState(null, "", `#${queryOf(underneath(here()))}`);
});
