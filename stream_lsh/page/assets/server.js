// Asking the server, and signing in to it.

const PATIENCE_MS = 15000;
const signInBox = one("#sign-in");

/** What the last overview said: `archive`, `stories`, `feeds` and `status`, and whether this reader `mayWrite`. */
let server = null;

/** One that was given here, for this tab alone. Without it, the browser sends what its own box was given. */
let token = remembered((storage) => storage.getItem("token"));

function remembered(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // the browser forbids it
  }
}

/** Paths are relative, so that the page works behind a proxy's prefix. No login that the address holds is kept. */
const addressOf = (path) => new URL(path, location.origin + location.pathname).href;

function useToken(given) {
  token = given;
  remembered((storage) => storage.setItem("token", given));
}

/** Throws what the server says is wrong, with its `status`. A token that it refuses is forgotten. */
async function ask(path, body, given = token) {
  const request = {
    signal: AbortSignal.timeout(PATIENCE_MS),
    headers: given ? { Authorization: `Bearer ${given}` } : {},
    ...(body && { method: "POST", body: JSON.stringify(body) }),
  };
  const response = await fetch(addressOf(path), request).catch(() => null);
  if (!response) throw new Error("The server does not answer.");
  const answer = await response.json().catch(() => ({ error: `The server answers ${response.status}.` }));
  if (response.ok && !answer.error) return { ...answer, mayWrite: response.headers.get("X-May-Write") === "true" };
  if (response.status === 401 && given === token) useToken("");
  const message = response.status === 401 ? "The server does not accept the token. It may have changed." : answer.error;
  throw Object.assign(new Error(message), { status: response.status });
}

function signIn(toWrite) {
  const flag = toWrite ? "--write-token" : "--token or --write-token";
  signInBox.dataset.toWrite = toWrite;
  one("#sign-in [role=status]").textContent = `Give the token that the server was started with, as ${flag}.`;
  signInBox.showModal();
}

/** A token that does not do what it was given for is not kept. */
async function tryToken(event) {
  event.preventDefault();
  const given = event.target.token.value.trim();
  try {
    const { mayWrite } = await ask("page/overview", null, given);
    if (!mayWrite && signInBox.dataset.toWrite === "true") throw new Error("This token only reads.");
    useToken(given);
    signInBox.close();
    await refresh({ isWhole: true });
  } catch (failure) {
    one("#sign-in [role=status]").textContent = failure.status === 401 ? "That is not the token." : failure.message;
  }
}

one("#sign-in form").addEventListener("submit", tryToken);
one("#sign-in [type=button]").addEventListener("click", () => signInBox.close());
signInBox.addEventListener("close", () => one("#sign-in form").reset());
