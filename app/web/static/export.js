// Rows of text, as Excel reads them: on the clipboard, or in a file.

const NUMBER = /^[+−-]?\d[\d,]*(\.\d+)?(e[+−-]?\d+)?%?$/;

/** The number that a cell shows, or NaN. */
export const numberShown = (text) => (NUMBER.test(text) ? Number.parseFloat(bare(text)) : Number.NaN);

const bare = (text) => text.replaceAll("−", "-").replace(/^\+|,/g, "");

/** A figure loses its typography. Text that a spreadsheet would run as a formula gets an apostrophe. */
function cell(shown, separator) {
  const text = NUMBER.test(shown) ? bare(shown) : shown.replace(/^[=+\-@\t\r]/, "'$&");
  return text.includes(separator) || /["\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

const delimited = (rows, separator) =>
  rows.map((row) => `${row.map((text) => cell(text, separator)).join(separator)}\r\n`).join("");

export async function copyRows(rows) {
  const text = delimited(rows, "\t");
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  // A page served over plain HTTP from another machine has no clipboard object.
  const fill = (event) => {
    event.clipboardData.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", fill, { once: true });
  if (!document.execCommand("copy")) throw new Error("The browser refused to copy.");
}

/** The byte order mark tells Excel that the file is UTF-8. */
export const saveRows = (name, rows) =>
  saveFile(name, new Blob(["\ufeff", delimited(rows, ",")], { type: "text/csv" }));

export function saveFile(name, blob) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(blob);
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10_000);
}
