// The front page, and the totals that stand above every view.

const BUSY_PER_MINUTE = 6000;

function totalsOf({ status, feeds }) {
  const isBusy = status.per_minute >= BUSY_PER_MINUTE;
  const rate = [number(Math.round(status.per_minute / (isBusy ? 60 : 1))), isBusy ? "a second" : "a minute"];
  return [
    status.is_leader && ["Rate", ...rate],
    ["Lag", number(status.lag), "waiting"],
    feeds && ["Feeds", number(feeds.count - feeds.failing), `of ${number(feeds.count)}`],
    ["Indexed here", number(status.indexed)],
    status.seen > 0 && ["Dropped", number(status.dropped), `of ${number(status.seen)}`],
  ].filter(Boolean);
}

const total = ([name, value, unit]) => h("div", h("dt", name), h("dd", value, unit && " ", unit && h("small", unit)));

const whyNoPairs = () =>
  server.archive || server.status.is_leader
    ? null
    : "Without an --archive, only the group's leader knows the pairs, and this worker does not lead.";

function showOverview() {
  const { stories, feeds, archive } = server;
  document.body.classList.toggle("storyless", !stories);
  reconcile(one("#totals"), totalsOf(server), total);
  const top = (stories?.top ?? []).map((story, place) => ({ story, isLead: !place }));
  fill("#top", top, topStory, "No stories yet.");
  one("#top .more a").textContent = stories?.count > top.length ? `All ${number(stories.count)} live stories` : "";
  fill("#rising", stories?.rising ?? [], risingStory, "Nothing is rising just now.");
  const whyNoLatest = archive ? "Waiting for documents." : "Headlines and texts need an --archive, such as 7d.";
  fill("#latest", server.latest, documentRow, whyNoLatest);
  fill("#pairs", server.pairs, pairRow, whyNoPairs() ?? "No pairs yet.");
  one("nav [href='#view=all']").textContent = stories ? "All stories" : "All documents";
  one("nav [href='#view=feeds']").hidden = !feeds;
  one("nav .alarm").textContent = feeds?.failing ? `${number(feeds.failing)} failing` : "";
  if ([...server.latest, ...(stories?.top ?? [])].some((each) => each.scope)) one("#scope").hidden = false;
}
