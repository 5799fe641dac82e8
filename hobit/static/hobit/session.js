// Covers the page once its session has ended, and uncovers it when the same user is back. The page is
// never left, so nothing typed is lost. The server ends the session whether or not this runs.
(() => {
  const cover = document.getElementById("signed-out");
  const user = cover?.dataset.user ?? "";
  const otherTabs = new BroadcastChannel("session");
  otherTabs.postMessage(user);
  if (document.querySelector("[data-close]") && opener) close();
  if (!cover) return;

  const idleMs = cover.dataset.idleSeconds * 1000;
  let askedAt = Date.now(), usedAt = askedAt, endsAt = askedAt + idleMs * 0.95;
  const title = document.title;
  let scrolledTo = 0, focused = null;

  function setCovered(isCovered) {
    if (isCovered === !cover.hidden) return;
    if (isCovered) [scrolledTo, focused] = [scrollY, document.activeElement];
    cover.hidden = !isCovered;
    document.title = isCovered ? "Signed out" : title;
    document.body.classList.toggle("covered", isCovered);
    (isCovered ? cover.querySelector("button") : focused)?.focus();
    if (isCovered) return;
    scrollTo(0, scrolledTo);
    // A form's checks failed while it was signed out.
    document.getElementById("offline")?.toggleAttribute("hidden", true);
  }

  async function ask(isActive) {
    askedAt = Date.now();
    try {
      const response = await fetch(cover.dataset.state + (isActive ? "?active" : ""), { signal: AbortSignal.timeout(4000) });
      const state = await response.json();
      endsAt = Date.now() + state.seconds * 1000;
      for (const input of document.getElementsByName("csrfmiddlewaretoken")) input.value = state.token;
      const notice = document.getElementById("someone-else");
      notice.hidden = ["", user].includes(state.user);
      notice.firstChild.textContent = state.user;
      setCovered(state.user !== user);
    } catch {
      // With the server out of reach, someone who is still typing keeps their page.
      if (Date.now() - usedAt > idleMs) setCovered(true);
    }
  }

  function look() {
    if (!cover.hidden) return;
    // A device that has slept must not show its page while it waits for the answer.
    if (Date.now() > endsAt + 60000 && Date.now() - usedAt > idleMs) setCovered(true);
    const isActive = usedAt > askedAt;
    if (Date.now() > endsAt || (isActive && Date.now() - askedAt > idleMs / 15)) ask(isActive);
  }

  for (const kind of ["input", "keydown", "pointerdown", "wheel"]) {
    addEventListener(kind, () => cover.hidden && (usedAt = Date.now()), { capture: true, passive: true });
  }
  setInterval(look, 5000);
  document.addEventListener("visibilitychange", () => document.hidden || (cover.hidden ? look() : ask(false)));
  otherTabs.onmessage = ({ data }) => (data !== user || !cover.hidden) && ask(false);
  cover.querySelector("button").addEventListener("click", () => open(cover.dataset.signIn));
})();
