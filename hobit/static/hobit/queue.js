// Keyboard movement through a list of DCRs.
(() => {
  const table = document.querySelector("table.queue");
  const links = [...table.querySelectorAll("tbody a")];
  const MOVES = { j: 1, ArrowDown: 1, k: -1, ArrowUp: -1 };

  document.addEventListener("keydown", (event) => {
    const isTyping = event.target.matches("input:not([type=checkbox]), select, textarea");
    if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
    const row = event.target.closest(".queue tbody tr");
    if (event.key in MOVES) {
      const nextIndex = row ? row.sectionRowIndex + MOVES[event.key] : 0;
      const next = links[nextIndex];
      if (next) {
        event.preventDefault();
        next.focus();
      }
    } else if (row && event.key === "x") {
      row.querySelector("[type=checkbox]")?.click();
    } else if (row && event.key === "Enter") {
      event.preventDefault();
      links[row.sectionRowIndex].click();
    }
  });

  table.querySelector("[data-tick-all]")?.addEventListener("change", (event) => {
    for (const box of table.querySelectorAll("[name=dcr]")) box.checked = event.target.checked;
  });
})();
