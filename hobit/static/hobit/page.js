// What every page needs: confirmations, printing, countdowns, and a guard against a double click.
// It loads before the page is drawn, so that what depends on scripts never flashes.
document.documentElement.classList.add("script");

document.addEventListener("click", (event) => {
  const question = event.target.closest("[data-confirm]")?.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
  if (event.target.closest("[data-print]")) print();
});

// Writes a length of time as the server does.
function showDuration(seconds) {
  const allMinutes = Math.floor(Math.abs(seconds) / 60);
  const hours = Math.floor(allMinutes / 60);
  const minutes = allMinutes % 60;
  if (hours >= 48) return `${Math.floor(hours / 24)} days`;
  if (hours) return `${hours} h ${String(minutes).padStart(2, "0")} min`;
  return `${minutes} min`;
}

// The server gives the seconds left, so a device's wrong clock changes nothing.
const loadedAt = Date.now();
setInterval(() => {
  for (const countdown of document.querySelectorAll("[data-seconds-left]")) {
    const secondsLeft = countdown.dataset.secondsLeft - (Date.now() - loadedAt) / 1000;
    if (secondsLeft < 0) {
      countdown.textContent = `Overdue by ${showDuration(secondsLeft)}`;
      countdown.className = "badge bad";
    } else {
      countdown.textContent = `${showDuration(secondsLeft)} left`;
    }
  }
}, 15000);

// A second click would spend a one-time code again, or hide what the first was about to show.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (!("once" in form.dataset)) return;
  if (Date.now() - (form.sentAt ?? 0) < 5000) event.preventDefault();
  else form.sentAt = Date.now();
});

// Where one form holds several steps, Enter presses the first button of the step that it is typed in.
document.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.isComposing || !event.target.matches("input")) return;
  const step = event.target.closest("[data-own-enter]");
  if (!step) return;
  event.preventDefault();
  step.querySelector("button").click();
});
