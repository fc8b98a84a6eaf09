// The feeds that `watch` follows, and those that it offers.

const LISTS = [
  { title: "Every source as a feed of its own (OPML, to import)", address: "feeds.opml?per=source" },
  { title: "A feed for each folder (OPML, to import)", address: "feeds.opml?per=folder" },
];

const subscription = (address, text) => h("a", { href: addressOf(address) }, text ?? addressOf(address));
const offerRow = ({ title, address }) => h("li", h("bdi", title), h("p.note", subscription(address)));

function healthOf(feed) {
  if (feed.is_gone) return ["failing", "Gone"];
  if (feed.fault) return ["failing", "Failing"];
  return feed.polled_ms ? ["healthy", "Healthy"] : ["waiting", "Waiting"];
}

function feedRow(feed) {
  const [kind, state] = healthOf(feed);
  return h(
    `li.feed.${kind}`,
    h("span.fate", state),
    h(
      "div",
      h("p.headline", { dir: "auto" }, feed.title),
      feed.fault && h("p.fault", feed.fault),
      meta(
        feed.title !== feed.url && feed.url,
        feed.folders.length && h("bdi", feed.folders.join(", ")),
        feed.read_ms ? ["read ", time(feed.read_ms)] : feed.polled_ms && "not read since the start",
        feed.newest_ms ? ["newest item ", time(feed.newest_ms)] : "no items",
        subscription(feed.address, "subscribe"),
      ),
    ),
  );
}

async function showFeeds() {
  if (!server.feeds) return fill("#health", [], feedRow, "Only stream-lsh watch follows feeds.");
  const { offers, feeds } = await ask("page/feeds");
  const isFailing = (feed) => Number(healthOf(feed)[0] === "failing");
  const failingFirst = feeds.toSorted((a, b) => isFailing(b) - isFailing(a));
  reconcile(one("#offers ul"), [...offers, ...LISTS], offerRow);
  fill("#health", failingFirst, feedRow, "No feeds are followed.");
}
