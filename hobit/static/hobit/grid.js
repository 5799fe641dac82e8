// Moves through a grid by keyboard, and spreads what is pasted from a spreadsheet over its cells.
for (const grid of document.querySelectorAll("table.grid")) {
  const rows = [...grid.tBodies[0].rows]
    .map((row) => [...row.querySelectorAll("td > input")])
    .filter((inputs) => inputs.length);
  const group = grid.closest(".rows");
  const pasteError = group.querySelector("[data-paste-error]");

  // Returns the input's [row, column], or null if it is not a cell of the grid.
  function positionOf(input) {
    const row = rows.findIndex((inputs) => inputs.includes(input));
    if (row < 0) return null;
    return [row, rows[row].indexOf(input)];
  }

  // Returns how many [rows, columns] a key moves the focus, or null if the key is for the input itself.
  function moveOf({ key, shiftKey, altKey, target }) {
    const { selectionStart: start, selectionEnd: end, value } = target;
    const isAllSelected = start === 0 && end === value.length;
    if (key === "Enter") return [shiftKey ? -1 : 1, 0];
    if (shiftKey || altKey) return null;
    if (key === "ArrowDown") return [1, 0];
    if (key === "ArrowUp") return [-1, 0];
    if (key === "ArrowLeft" && (isAllSelected || end === 0)) return [0, -1];
    if (key === "ArrowRight" && (isAllSelected || start === value.length)) return [0, 1];
    return null;
  }

  grid.addEventListener("keydown", (event) => {
    const position = positionOf(event.target);
    if (!position) return;
    const move = moveOf(event);
    if (!move) return;
    event.preventDefault();
    const [row, column] = position;
    const [down, right] = move;
    const next = rows[row + down]?.[column + right];
    next?.focus();
    next?.select();
  });

  function showPasteError(text) {
    pasteError.textContent = text;
    pasteError.hidden = !text;
    if (text) pasteError.scrollIntoView({ block: "nearest" });
  }

  function upload() {
    group.querySelector('[value^="upload:"]').click();
  }

  // Returns the pasted text as lines of cells. A spreadsheet ends the last line too.
  function splitCells(text) {
    const lines = text.replace(/(\r\n|\r|\n)$/, "").split(/\r\n|\r|\n/);
    return lines.map((line) => line.split("\t"));
  }

  // A blank cell leaves what the grid already holds.
  function fill(lines, top, left) {
    for (const [row, cells] of lines.entries()) {
      for (const [column, cell] of cells.entries()) {
        const value = cell.trim();
        if (value) rows[top + row][left + column].value = value;
      }
    }
  }

  group.querySelector("[type=file]")?.addEventListener("change", upload);

  grid.addEventListener("paste", (event) => {
    const position = positionOf(event.target);
    const text = event.clipboardData.getData("text/plain");
    const isTable = /[\t\r\n]/.test(text);
    if (!position || !isTable) return;
    event.preventDefault();
    const lines = splitCells(text);
    const pasted = group.querySelector('[name=":pasted"]');
    const hasHeader = lines[0].some((cell) => /^\s*(time|date|hour)/i.test(cell));
    if (pasted && hasHeader) {
      // With a header the server matches rows by their times, as it does for a file.
      pasted.value = text;
      upload();
      return;
    }
    const startsWithTimes = lines.some((cells) => /\d:\d\d/.test(cells[0]));
    if (startsWithTimes) {
      showPasteError("Nothing was pasted. Copy the values without the times, or the whole table with its header row.");
      return;
    }
    const [top, left] = position;
    const width = Math.max(...lines.map((cells) => cells.length));
    if (top + lines.length > rows.length || left + width > rows[0].length) {
      const room = `${rows.length - top} by ${rows[0].length - left}`;
      showPasteError(`Nothing was pasted. You copied ${lines.length} rows by ${width} columns, and from this cell there is room for ${room}.`);
      return;
    }
    showPasteError("");
    fill(lines, top, left);
    // The first heading is that of the rows' labels.
    const headings = [...grid.tHead.rows[0].cells].slice(left + 1, left + 1 + width);
    const names = headings.map((heading) => heading.firstChild.data);
    group.querySelector("[data-pasted]").textContent = `Pasted ${lines.length} rows into ${names.join(", ")}.`;
    // So that entry.js checks the new values.
    for (const type of ["input", "change"]) event.target.dispatchEvent(new Event(type, { bubbles: true }));
  });
}
