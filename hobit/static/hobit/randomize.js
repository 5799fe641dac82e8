// Says what to do when the server itself gives no answer to Randomize. See docs/operating/deadlines.md.
(() => {
  const WAIT_MS = 20000;
  const form = document.currentScript.closest("form");
  const serverClockAhead = document.currentScript.dataset.serverTime * 1000 - Date.now();
  let isWaiting = false;

  function show(selector, isShown) {
    for (const part of form.querySelectorAll(selector)) part.hidden = !isShown;
  }

  function giveUp(hasTriedAgain) {
    // An answer that came now would show an arm to someone who may be opening an envelope.
    window.stop();
    isWaiting = false;
    for (const part of form.children) part.hidden = true;
    show(hasTriedAgain ? "[data-last-advice]" : "[data-first-advice]", true);
    for (const button of form.querySelectorAll("button")) {
      button.disabled = hasTriedAgain || button.name !== ":tried_again";
    }
  }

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
    setTimeout(() => giveUp(hasTriedAgain), WAIT_MS);
  });
})();
