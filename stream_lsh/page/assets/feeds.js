// The feeds that `watch` follows, and those that it offers.

const QUIET_MS = 90 * 24 * 3600 * 1000; // longer than a monthly podcast's summer break
const LISTS = [
  { title: "Every source as a feed of its own (OPML, to import)", address: "feeds.opml?per=source" },
  { title: "A feed for each folder (OPML, to import)", address: "feeds.opml?per=folder" },
];

const subscription = (address, text) => h("a", { href: addressOf(address) }, text ?? addressOf(address));
const offerRow = ({ title, address }) => h("li", h("bdi", title), h("p.note", subscription(address)));

function healthOf(feed) {
  if (feed.is_gone) return ["failing", "Gone"];
  if (feed.fault) return ["failing", "Failing"];
  if (!feed.polled_ms) return ["waiting", "Waiting"];
  return feed.newest_ms > Date.now() - QUIET_MS ? ["healthy", "Healthy"] : ["quiet", "Quiet"];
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
      feed.title !== feed.url && h("p.note.clip", feed.url),
      meta(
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
