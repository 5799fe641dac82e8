// Loaded before the page is drawn, so that what depends on scripts never flashes.
document.documentElement.classList.add("script");

document.addEventListener("click", (event) => {
  const question = event.target.closest("[data-confirm]")?.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
  if (event.target.closest("[data-print]")) print();
});

// The server gives the seconds left, so a device's wrong clock changes nothing.
const loadedAt = Date.now();
setInterval(() => {
  for (const countdown of document.querySelectorAll("[data-seconds-left]")) {
    const left = countdown.dataset.secondsLeft - (Date.now() - loadedAt) / 1000;
    const minutes = Math.floor(Math.abs(left) / 60), hours = Math.floor(minutes / 60);
    const rest = `${String(minutes % 60).padStart(hours ? 2 : 1, "0")} min`;
    const span = hours >= 48 ? `${Math.floor(hours / 24)} days` : hours ? `${hours} h ${rest}` : rest;
    countdown.textContent = left < 0 ? `Overdue by ${span}` : `${span} left`;
    if (left < 0) countdown.className = "badge bad";
  }
}, 15000);

// A second click would spend a one-time code again, or hide what the first was about to show.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (!("once" in form.dataset)) return;
  if (Date.now() - (form.sentAt ?? 0) < 5000) event.preventDefault();
  else form.sentAt = Date.now();
});
