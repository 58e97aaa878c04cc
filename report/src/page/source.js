// The source, with its hot, blocking and faulty lines marked.

const KEYWORDS =
  "AFTER ALT AND ANY AT BOOL BYTE CASE CHAN DATA ELSE FALSE FOR FROM FUNCTION IF INLINE INT INT16 INT32 INT64 IS " +
  "MINUS NOT OF OR PAR PLACE PLACED PLUS PRI PROC PROCESSOR PROTOCOL REAL32 REAL64 RECORD REM RESHAPES RESULT " +
  "RETYPES ROUND SEQ SIZE SKIP STOP TIMER TIMES TRUE TRUNC TYPE VAL VALOF WHILE";
const keywords = new Set(KEYWORDS.split(" "));
let shownFile = null;

function highlighted(text) {
  const tokens = text.split(/("(?:\*.|[^"*])*"|'(?:\*.|[^'*])*'|--.*|[A-Za-z][\w.]*)/).filter(Boolean);
  return tokens.map((token) => (token.startsWith("--") ? make("i", token) : keywords.has(token) ? make("b", token) : token));
}

function showFile(name) {
  const file = data.files.find((file) => file.name === name);
  if (!file || shownFile === file) return Boolean(file);
  [shownFile, byId("files").value] = [file, name];
  const rows = file.text.replace(/\n$/, "").split("\n").map((text, index) => {
    const row = make("div.row", make("span.cost"), make("span.number", String(index + 1)), make("code", highlighted(text)));
    row.dataset.line = index + 1;
    return row;
  });
  const [computing, blocked] = [sum(stats.lines, (l) => l.computing_ns), sum(stats.lines, (l) => l.blocked_ns)];
  for (const line of stats.lines.filter((line) => line.file === name && rows[line.line - 1])) {
    const [row, heat, wait] = [rows[line.line - 1], line.computing_ns / (computing || 1), line.blocked_ns / (blocked || 1)];
    const isHot = heat >= 0.005 && (heat >= 0.1 || wait < 0.005);
    row.title = `computed for ${time(line.computing_ns)}, blocked for ${time(line.blocked_ns)}`;
    if (!isHot && wait < 0.005) continue;
    row.classList.add(isHot ? "hot" : "blocked");
    row.style.setProperty("--heat", `${8 + 24 * (isHot ? heat : wait)}%`);
    row.firstChild.textContent = isHot ? percent(heat, 1) : time(line.blocked_ns);
    if (isHot && line.vectors) row.append(make("span.vectors", line.vectors));
  }
  for (const group of grouped(data.culprits.filter((c) => c.at?.file === name), (c) => c.at.line)) {
    const row = rows[group[0].at.line - 1];
    row?.classList.add("fault");
    row?.append(make("span.remark", group[0].doing === "fails" ? "◀ fails here" : "◀ stuck here"));
  }
  byId("source").replaceChildren(make("div", rows));
  return true;
}

/** Selects a line, and with `reveal` also scrolls the page to it. */
function showLine(at, reveal) {
  if (!showFile(at.file)) return;
  const source = byId("source");
  source.querySelector(".chosen")?.classList.remove("chosen");
  const row = source.querySelector(`[data-line="${at.line}"]`);
  if (!row) return;
  row.classList.add("chosen");
  const lines = Math.floor(source.clientHeight / 3 / row.offsetHeight);
  source.scrollTop = row.offsetTop - lines * row.offsetHeight;
  if (reveal) row.scrollIntoView({ block: "nearest" });
}

function showSource() {
  const files = byId("files");
  files.append(...data.files.map((file) => new Option(file.name.split("/").pop(), file.name)));
  files.onchange = () => showFile(files.value);
  showFile(data.files[0].name);
  const at = data.culprits[0]?.at ?? stats.bottleneck?.at ?? stats.lines[0];
  if (at) showLine(at, false);
}
