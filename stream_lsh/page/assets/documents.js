// A document, as nodes.

const headlineOf = (item) => item.headline || item.id;
const headlineLink = (item) => h("p.headline", { dir: "auto" }, outsideLink(item.url, headlineOf(item)));
const sourceName = (item) => item.source && h("bdi", item.source);
const documentMeta = (item, ...more) => meta(sourceName(item), time(item.ts), ...more);
const documentRow = (item) => h("li", headlineLink(item), documentMeta(item));
