// Shows the server's checks while a form is typed in. It never replaces an answer's inputs,
// and every rule stays on the server: without this script the "Check" button does the same.
(() => {
  const form = document.querySelector("form.entry");
  const TYPING_PAUSE_MS = 350;
  const SLOW_CHECK_MS = 2000;
  let unsaved = "unsaved" in form.dataset;
  let typingTimer = null;
  // The AbortController of the check that is under way, and what is to run when it ends.
  let runningCheck = null;
  let afterCheck = null;
  // A result that is held back until the pointer is released.
  let afterRelease = null;
  let pointerIsDown = false;

  // Returns text that differs whenever the part looks different, except for what is typed in its own inputs.
  function signature(part) {
    const names = [...part.querySelectorAll("input")].map((input) => input.name);
    const content = names.length ? part.textContent : part.innerHTML;
    return [part.className, content, ...names].join();
  }

  // Gives a part of the page its fresh content, and keeps the input that has the focus.
  function replacePart(old, fresh) {
    const focused = old.contains(document.activeElement) ? document.activeElement : null;
    old.className = fresh.className;
    old.replaceChildren(...fresh.childNodes);
    if (!focused) return;
    const freshInput = [...old.querySelectorAll("input")].find((input) => input.name === focused.name);
    if (freshInput) {
      freshInput.replaceWith(focused);
      focused.focus();
    }
  }

  // Tells screen readers whether the input that this part belongs to has an error.
  function markValidity(part) {
    if (!part.id.endsWith(":state")) return;
    const input = document.getElementById(part.id.slice(0, -":state".length));
    if (input) input.ariaInvalid = part.querySelector(".error") ? "true" : null;
  }

  // Copies the live parts of the page that the server sent into this one.
  function show(page, stillTyping) {
    // A message that moves the page between press and release would make the click miss.
    if (pointerIsDown) {
      afterRelease = () => show(page, stillTyping);
      return;
    }
    const activeState = document.activeElement?.closest(".field")?.querySelector(".state");
    for (const fresh of page.querySelectorAll("[data-live]")) {
      const old = document.getElementById(fresh.id);
      if (!old || signature(old) === signature(fresh)) continue;
      // Half a number is not yet a mistake.
      if (stillTyping && old === activeState && fresh.querySelector(".error, .query")) continue;
      replacePart(old, fresh);
      markValidity(old);
    }
  }

  // Has the server check the form without saving it, and shows the result.
  async function check(stillTyping) {
    clearTimeout(typingTimer);
    // The server finishes even an aborted check, so quick answers wait for it and then go as one.
    if (runningCheck) {
      const slowCheck = runningCheck;
      if (!afterCheck) setTimeout(() => slowCheck.abort(), SLOW_CHECK_MS);
      afterCheck = () => check(stillTyping);
      return;
    }
    runningCheck = new AbortController();
    const body = new URLSearchParams(new FormData(form));
    body.set(":do", "check");
    body.delete(":file");
    form.ariaBusy = "true";
    let page = null;
    try {
      const response = await fetch(location.href, { method: "POST", body, signal: runningCheck.signal });
      if (response.ok) page = new DOMParser().parseFromString(await response.text(), "text/html");
    } catch {
      // Shown below as being offline, unless a newer check takes over.
    }
    const next = afterCheck;
    runningCheck = null;
    afterCheck = null;
    if (next) {
      next();
      return;
    }
    document.getElementById("offline").hidden = page !== null;
    if (page) show(page, stillTyping);
    form.ariaBusy = null;
  }

  form.addEventListener("input", (event) => {
    unsaved = true;
    clearTimeout(typingTimer);
    if (event.target.closest(".grid")) return;
    typingTimer = setTimeout(() => check(true), TYPING_PAUSE_MS);
  });
  // A date picker reports a change at each digit of the year, so it is checked in full only when left.
  form.addEventListener("change", (event) => check(event.target.type === "date"));
  form.addEventListener("focusout", (event) => {
    const leftField = !event.target.closest(".field")?.contains(event.relatedTarget);
    if (unsaved && leftField && event.target.matches("[type=date], .time")) check(false);
  });
  form.addEventListener("submit", () => {
    clearTimeout(typingTimer);
    // The save checks everything, so a check that is still waiting is dropped.
    if (afterCheck) {
      afterCheck = () => {
        form.ariaBusy = null;
      };
    }
    unsaved = false;
  });
  form.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target.matches("input:not([type=file])")) {
      event.preventDefault();
      check(false);
    }
  });
  // A "Now" button fills in the date and time at the site.
  form.addEventListener("click", (event) => {
    const zone = event.target.dataset.now;
    if (!zone) return;
    // The Swedish format is "2026-03-14 15:00:00", which is how the inputs take them.
    const [day, time] = new Date().toLocaleString("sv-SE", { timeZone: zone }).split(" ");
    const [dateInput, timeInput] = event.target.parentElement.querySelectorAll("input");
    dateInput.value = day;
    timeInput.value = time.slice(0, 5);
    unsaved = true;
    check(false);
  });

  document.addEventListener("pointerdown", (event) => {
    // A control that opens a picker may never report the release.
    pointerIsDown = !event.target.closest("select, [type=date]");
  });
  for (const type of ["pointerup", "pointercancel"]) {
    // The timeout lets the click land first.
    document.addEventListener(type, () =>
      setTimeout(() => {
        pointerIsDown = false;
        afterRelease?.();
        afterRelease = null;
      }),
    );
  }
  addEventListener("beforeunload", (event) => {
    if (unsaved) event.preventDefault();
  });
  for (const state of form.querySelectorAll(".state, output")) state.ariaLive = "polite";
})();
