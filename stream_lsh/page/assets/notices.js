// What must stay in sight: that the page is no longer updating, and what an overrule did.

const NOTICE_MS = 12000;
const notices = { trouble: null, news: null };
let newsTimer = null;

/** Above the page, and above an open story, which covers the page. */
function showNotices() {
  const row = ({ text, action, isGood }) =>
    h(
      isGood ? "div.notice.good" : "div.notice",
      h("p", text),
      action && button(action, action, () => Object.values(notices).find((each) => each?.action === action).act()),
    );
  for (const box of document.querySelectorAll(".notices")) reconcile(box, Object.values(notices).filter(Boolean), row);
}

/** For a while. `action` is the text of a button, which calls `act`. */
function announce(news) {
  clearTimeout(newsTimer);
  notices.news = news;
  if (news) newsTimer = setTimeout(announce, NOTICE_MS, null);
  showNotices();
}

/** Sends a `keep` or a `move`, and says how it went. */
async function overrule(message, news, pressed) {
  pressed?.setAttribute("aria-disabled", true);
  try {
    await ask("v1/documents", message);
    announce({ ...news, isGood: true });
    await refresh({ isWhole: true });
  } catch (failure) {
    announce({ text: `That was not done: ${failure.message}` });
  }
  pressed?.removeAttribute("aria-disabled");
}

function overruleButton(text, message, news) {
  const act = (node) => node.hasAttribute("aria-disabled") || overrule(message, news, node);
  return button(text, `${text} ${message.id}`, act);
}
