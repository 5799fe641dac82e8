// Says what to do when the server itself gives no answer to Randomize. See docs/operating/deadlines.md.
(() => {
  const WAIT_MS = 20000;
  const PROBE_EVERY_MS = 3000;
  const form = document.currentScript.closest("form");
  const { serverTime, probe: probeAddress } = document.currentScript.dataset;
  const serverClockAhead = serverTime * 1000 - Date.now();
  let isWaiting = false;
  let isServerAway = false;
  let mustTellServer = false;

  function show(selector, isShown) {
    for (const part of form.querySelectorAll(selector)) part.hidden = !isShown;
  }

  function giveUp(hasTriedAgain) {
    // An answer that came now would show an arm to someone who may be opening an envelope.
    window.stop();
    isWaiting = false;
    mustTellServer = hasTriedAgain && form.action.endsWith("/randomize/");
    for (const part of form.children) part.hidden = true;
    show(hasTriedAgain ? "[data-last-advice]" : "[data-first-advice]", true);
    for (const button of form.querySelectorAll("button")) {
      button.disabled = hasTriedAgain || button.name !== ":tried_again";
    }
  }

  // A form that is sent to a dead server ends on the browser's own error page, which gives no advice.
  async function probe() {
    try {
      const answer = await fetch(probeAddress, { cache: "no-store", signal: AbortSignal.timeout(PROBE_EVERY_MS) });
      isServerAway = answer.status >= 500;
    } catch (error) {
      // A server that is only slow gets its full 20 seconds.
      isServerAway = error.name === "TypeError";
    }
  }

  async function sendIfServerIsBack(button, hasTriedAgain) {
    await probe();
    isWaiting = false;
    if (isServerAway) giveUp(hasTriedAgain);
    else form.requestSubmit(button);
  }

  // So that whoever comes to this patient next is asked about the envelope.
  async function tellServerOfAdvice() {
    const request = { method: "POST", body: new FormData(form), signal: AbortSignal.timeout(PROBE_EVERY_MS) };
    const answer = await fetch(`${form.action}gave-up/`, request).catch(() => null);
    if (answer !== null && answer.status < 500) mustTellServer = false;
  }

  setInterval(() => {
    if (mustTellServer) tellServerOfAdvice();
    else if (!isWaiting && !document.hidden) probe();
  }, PROBE_EVERY_MS);

  // Tells the server when this was sent, by the server's own clock, so that it never draws after we give up.
  form.addEventListener("formdata", ({ formData }) => {
    if (form.method !== "post") return;
    const serverSeconds = Math.floor((Date.now() + serverClockAhead) / 1000);
    formData.set(":sent_at", serverSeconds);
  });

  form.addEventListener("submit", (event) => {
    if (isWaiting) {
      event.preventDefault();
      return;
    }
    isWaiting = true;
    show("[data-waiting]", true);
    const hasTriedAgain = event.submitter?.name === ":tried_again";
    if (isServerAway) {
      event.preventDefault();
      sendIfServerIsBack(event.submitter, hasTriedAgain);
    } else {
      setTimeout(() => giveUp(hasTriedAgain), WAIT_MS);
    }
  });

  addEventListener("offline", probe);
})();
