// CSV downloads in which nobody's text can become a spreadsheet formula.

// Where the list separator is a semicolon, a spreadsheet splits cells inside our quotes too.
const FORMULA_START = /(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

function cell(value) {
  if (value == null) return "";
  if (typeof value === "number" || typeof value === "boolean") return String(value);
  const text = typeof value === "string" ? value : JSON.stringify(value);
  return `"${text.replace(FORMULA_START, "$1'").replaceAll('"', '""')}"`;
}

export function saveCsv(items, columns, fileName) {
  const lines = [columns, ...items.map((item) => columns.map((name) => cell(item[name])))];
  const text = lines.map((line) => `${line.join(",")}\r\n`).join("");
  // Excel needs the byte-order mark to read UTF-8.
  saveFile(new Blob(["\ufeff", text], { type: "text/csv" }), fileName);
}

export function saveFile(blob, fileName) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
