// Covers the page once its session has ended, and uncovers it when the same user is back. The page is
// never left, so nothing typed is lost. The server ends the session whether or not this runs.
(() => {
  const cover = document.getElementById("signed-out");
  const user = cover?.dataset.user ?? "";
  const otherTabs = new BroadcastChannel("session");
  otherTabs.postMessage(user);
  // This is the extra tab that a covered page opened for signing in, and its work is done.
  if (document.querySelector("[data-close]") && opener) close();
  if (!cover) return;

  const idleMs = cover.dataset.idleSeconds * 1000;
  // When the server was last asked, when the user last did something, and when the session should end.
  let askedAt = Date.now();
  let usedAt = askedAt;
  let endsAt = askedAt + idleMs * 0.95;
  // What is put back when the page is uncovered.
  const title = document.title;
  let scrolledTo = 0;
  let focused = null;

  function coverPage() {
    if (!cover.hidden) return;
    scrolledTo = scrollY;
    focused = document.activeElement;
    cover.hidden = false;
    document.title = "Signed out";
    document.body.classList.add("covered");
    cover.querySelector("button").focus();
  }

  function uncoverPage() {
    if (cover.hidden) return;
    cover.hidden = true;
    document.title = title;
    document.body.classList.remove("covered");
    focused?.focus();
    scrollTo(0, scrolledTo);
    // A form's checks failed while it was signed out.
    document.getElementById("offline")?.toggleAttribute("hidden", true);
  }

  function isIdle() {
    return Date.now() - usedAt > idleMs;
  }

  // Asks who is signed in, and covers or uncovers the page. With `isActive`, it also prolongs the session.
  async function askServer(isActive) {
    askedAt = Date.now();
    const address = cover.dataset.state + (isActive ? "?active" : "");
    try {
      const response = await fetch(address, { signal: AbortSignal.timeout(4000) });
      const state = await response.json();
      endsAt = Date.now() + state.seconds * 1000;
      for (const input of document.getElementsByName("csrfmiddlewaretoken")) input.value = state.token;
      const notice = document.getElementById("someone-else");
      notice.hidden = ["", user].includes(state.user);
      notice.firstChild.textContent = state.user;
      if (state.user === user) uncoverPage();
      else coverPage();
    } catch {
      // With the server out of reach, someone who is still typing keeps their page.
      if (isIdle()) coverPage();
    }
  }

  function checkSession() {
    if (!cover.hidden) return;
    // A device that has slept must not show its page while it waits for the answer.
    if (Date.now() > endsAt + 60000 && isIdle()) coverPage();
    const isActive = usedAt > askedAt;
    const shouldProlong = isActive && Date.now() - askedAt > idleMs / 15;
    if (Date.now() > endsAt || shouldProlong) askServer(isActive);
  }

  function noteActivity() {
    if (cover.hidden) usedAt = Date.now();
  }

  for (const type of ["input", "keydown", "pointerdown", "wheel"]) {
    addEventListener(type, noteActivity, { capture: true, passive: true });
  }
  setInterval(checkSession, 5000);
  document.addEventListener("visibilitychange", () => {
    if (document.hidden) return;
    if (cover.hidden) checkSession();
    else askServer(false);
  });
  // Each page that loads says whose it is, so a sign-in or sign-out in another tab is noticed at once.
  otherTabs.onmessage = ({ data: otherUser }) => {
    if (otherUser !== user || !cover.hidden) askServer(false);
  };
  cover.querySelector("button").addEventListener("click", () => open(cover.dataset.signIn));
})();
