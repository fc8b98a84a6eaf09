// Building the page. A document's text only ever becomes a text node or a plain attribute, never markup.

/** `h("p.note", {title: "…"}, child, …)`. Children that are null, false, 0 or "" are left out. */
function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.className = classes.join(" ");
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

const one = (selector) => document.querySelector(selector);

/** A link if the address is http or https, and otherwise just the text. */
function outsideLink(url, text) {
  const isWeb = /^https?:\/\/[^\s/]/i.test(url ?? "");
  return isWeb ? h("a", { href: url, target: "_blank", rel: "noopener noreferrer" }, text) : text;
}

/** `key` finds the button again, to give it the focus, when its row has been built anew. */
function button(text, key, act) {
  const node = h("button", { type: "button", "data-key": key }, text);
  node.addEventListener("click", () => act(node));
  return node;
}

function meta(...parts) {
  const spans = parts.filter(Boolean).map((part) => h("span", part));
  return h("p.meta", spans);
}

const shownAs = new WeakMap();

/**
 * Make `parent` hold `view(item)` for each item. A node whose item has not changed stays, with its selection.
 * Where one is built again, the parts that have a `data-key` stay open and keep the focus.
 */
function reconcile(parent, items, view) {
  const old = new Map([...parent.children].map((node) => [shownAs.get(node), node]));
  const open = new Map([...parent.querySelectorAll("details")].map((node) => [node.dataset.key, node.open]));
  const focused = parent.contains(document.activeElement) ? focusKey(document.activeElement) : null;
  const nodes = items.map((item) => {
    const content = JSON.stringify(item);
    const node = old.get(content) ?? view(item);
    old.delete(content);
    shownAs.set(node, content);
    return node;
  });
  for (const node of [...parent.children]) if (!nodes.includes(node)) node.remove();
  nodes.forEach((node, place) => {
    if (parent.children[place] !== node) parent.insertBefore(node, parent.children[place] ?? null);
  });
  for (const node of parent.querySelectorAll("details")) node.open = open.get(node.dataset.key) ?? node.open;
  if (focused && !parent.contains(document.activeElement)) {
    [...parent.querySelectorAll("a, summary, button")]
      .find((node) => focusKey(node) === focused)
      ?.focus({ preventScroll: true });
  }
}

const focusKey = (node) => node.getAttribute("href") ?? node.dataset.key ?? node.parentNode.dataset.key;

/** The list of a section, or else why it is empty. */
function fill(section, items, view, whyEmpty) {
  reconcile(one(`${section} > ol`), items, view);
  Object.assign(one(`${section} > .empty`), { hidden: items.length > 0, textContent: whyEmpty });
}

const number = new Intl.NumberFormat("en").format;
const counted = (count, word, words = `${word}s`) => `${number(count)} ${count === 1 ? word : words}`;

/** In the reader's time zone, with the year only if it is not this one. */
function moment(ts) {
  const date = new Date(ts);
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  const format = { year, day: "numeric", month: "short", hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  return date.toLocaleString(undefined, format);
}

const time = (ts) => ts && h("time", { datetime: new Date(ts).toISOString() }, moment(ts));
