// The table's own clipboard is not in its free edition.
document.addEventListener("paste", (event) => {
  const cell = document.activeElement.closest(".ag-cell");
  if (!cell || document.activeElement.matches("input, textarea")) return;
  event.preventDefault();
  emitEvent("paste_cells", {
    text: event.clipboardData.getData("text/plain"),
    row: Number(cell.closest(".ag-row").getAttribute("row-id")),
    column: Number(cell.getAttribute("col-id").slice(1)),
  });
});

// Where text is being typed, these keys keep their usual meaning.
document.addEventListener("keydown", (event) => {
  if (document.activeElement.matches("input:not([readonly]):not([type=checkbox]), textarea")) return;
  if (event.key === "Escape") emitEvent("escape_pressed");
  if ((event.ctrlKey || event.metaKey) && !event.shiftKey && event.key.toLowerCase() === "z") {
    event.preventDefault();
    emitEvent("undo_pressed");
  }
});
