// The timeline. Each column of pixels shows the share of its time that a row spent in each state,
// so it is as true zoomed out as zoomed in, and for a fold of replicas as for one processor.

const [GUTTER, AXIS, ROW, ROW_GAP, MOST_ARROWS, LEAST_SPAN] = [236, 22, 26, 5, 250, 2000];
const DRAWN = ["computing", "output", "input", "timer"];
const timeline = data.timeline;
const canvas = document.querySelector("#timeline canvas");
const view = { from: 0, to: timeline.end, rows: [], drag: null };

const tracks = new Map(
  Object.entries(timeline.tracks).map(([id, numbers]) => {
    let end = 0;
    const slice = ([gap, length, computing, cause]) => {
      end += gap + length;
      return { start: end - length, end, computing, cause: timeline.causes[cause] };
    };
    return [id, numbers.map(slice)];
  }),
);

const plotWidth = () => Math.max(1, canvas.clientWidth - GUTTER);
const xOf = (time) => GUTTER + ((time - view.from) / (view.to - view.from)) * plotWidth();
const timeOf = (x) => view.from + ((x - GUTTER) / plotWidth()) * (view.to - view.from);
const colour = (name) => getComputedStyle(canvas).getPropertyValue("--" + name);

/** The position of the first slice that ends after this time. */
function firstAfter(track, time) {
  let [low, high] = [0, track.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (track[middle].end > time) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** For each drawn state, its share of each column. */
function coverage(group, columns) {
  const shares = DRAWN.map(() => new Float32Array(columns));
  const scale = columns / (view.to - view.from);
  for (const track of group.map((processor) => tracks.get(String(processor.id)) ?? [])) {
    for (let at = firstAfter(track, view.from); at < track.length && track[at].start < view.to; at++) {
      const { start, end, computing, cause } = track[at];
      const [left, right] = [Math.max(0, (start - view.from) * scale), Math.min(columns, (end - view.from) * scale)];
      const [busy, rest] = [computing / (end - start), shares[DRAWN.indexOf(cause.kind)]];
      for (let column = Math.floor(left); column < right; column++) {
        const part = (Math.min(right, column + 1) - Math.max(left, column)) / group.length;
        shares[0][column] += part * busy;
        rest[column] += part * (1 - busy);
      }
    }
  }
  // In a large fold one processor's work would be too thin to see.
  if (group.length > 8) shares[0] = shares[0].map((share) => Math.max(share, Math.min(1, share * group.length) / 8));
  return shares;
}

function drawAxis(pen, height) {
  const rough = ((view.to - view.from) * 110) / plotWidth();
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.7);
  const [unit, name] = [[1e9, "s"], [1e6, "ms"], [1e3, "µs"], [1, "ns"]].find(([unit]) => unit <= Math.max(1, view.to));
  const decimals = Math.max(0, Math.ceil(Math.log10(unit / step) - 1e-9));
  for (let tick = Math.ceil(view.from / step) * step; tick <= view.to; tick += step) {
    pen.fillStyle = colour("rule");
    pen.fillRect(Math.round(xOf(tick)), 2, 1, height);
    pen.fillStyle = colour("muted");
    if (xOf(tick) < canvas.clientWidth - 50) pen.fillText(`${(tick / unit).toFixed(decimals)} ${name}`, xOf(tick) + 5, 9);
  }
}

function drawRow(pen, row, index) {
  const [top, height, node] = [AXIS + index * ROW, ROW - ROW_GAP, row.group[0].node];
  const middle = top + height / 2 + 1;
  pen.fillStyle = colour("muted");
  if (view.rows[index - 1]?.group[0].node !== node) pen.fillText(stats.nodes[node].name, 0, middle, 62);
  pen.fillStyle = colour("ink");
  const arrow = row.group.length > 1 ? (row.isOpen ? "▾ " : "▸ ") : "";
  pen.fillText(arrow + title(row.group), row.parent ? 82 : 68, middle, GUTTER - (row.parent ? 88 : 74));
  const frame = byId("timeline");
  if (top + ROW < frame.scrollTop || top > frame.scrollTop + innerHeight) return;

  pen.fillStyle = colour("idle");
  pen.fillRect(GUTTER, top, plotWidth(), height);
  const columns = Math.ceil(plotWidth() * devicePixelRatio);
  const floors = new Float32Array(columns).fill(top + height);
  coverage(row.group, columns).forEach((shares, state) => {
    pen.fillStyle = colour(DRAWN[state]);
    shares.forEach((share, column) => {
      share = Math.min(share, (floors[column] - top) / height);
      floors[column] -= share * height;
      if (share > 0) pen.fillRect(GUTTER + column / devicePixelRatio, floors[column], 1 / devicePixelRatio, share * height);
    });
  });
  const cut = Math.max(GUTTER, xOf(timeline.cut_off[node] ?? Infinity));
  if (cut < canvas.clientWidth) {
    pen.fillStyle = colour("lane");
    pen.fillRect(cut, top, canvas.clientWidth, height);
    pen.fillStyle = colour("muted");
    pen.fillText("not recorded", cut + 8, middle);
  }
}

/** An arrow for each message, once there are few enough to tell apart. */
function drawMessages(pen) {
  const middles = new Map();
  view.rows.forEach(({ group }, index) => group.forEach((p) => middles.set(p.id, AXIS + index * ROW + (ROW - ROW_GAP) / 2)));
  const shown = timeline.messages.filter(([, sent, , took]) => sent < view.to && sent + took > view.from);
  if (shown.length > MOST_ARROWS) return;
  pen.strokeStyle = pen.fillStyle = colour("ink");
  pen.globalAlpha = 0.6;
  pen.beginPath();
  pen.rect(GUTTER, 0, plotWidth(), canvas.clientHeight);
  pen.clip();
  for (const [from, sent, to, took] of shown) {
    const [x0, y0, x1, y1] = [xOf(sent), middles.get(from), xOf(sent + took), middles.get(to)];
    if (y0 === y1 || !y0 || !y1) continue;
    const angle = Math.atan2(y1 - y0, x1 - x0);
    pen.beginPath();
    pen.moveTo(x0, y0);
    pen.lineTo(x1, y1);
    pen.stroke();
    pen.beginPath();
    pen.moveTo(x1, y1);
    for (const turn of [-0.4, 0.4]) pen.lineTo(x1 - 7 * Math.cos(angle + turn), y1 - 7 * Math.sin(angle + turn));
    pen.fill();
  }
}

function draw() {
  const height = AXIS + view.rows.length * ROW;
  canvas.style.height = height + "px";
  [canvas.width, canvas.height] = [canvas.clientWidth * devicePixelRatio, height * devicePixelRatio];
  canvas.dataset.span = Math.round(view.to - view.from);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  [pen.font, pen.textBaseline] = ["12px " + getComputedStyle(canvas).fontFamily, "middle"];
  drawAxis(pen, height);
  view.rows.forEach((row, index) => drawRow(pen, row, index));
  drawMessages(pen);
  if (view.drag?.end !== undefined) {
    [pen.fillStyle, pen.globalAlpha] = [colour("accent"), 0.25];
    pen.fillRect(view.drag.x, 0, view.drag.end - view.drag.x, height);
  }
}

function setView(from, span) {
  span = Math.min(timeline.end, Math.max(LEAST_SPAN, span));
  view.from = Math.max(0, Math.min(from, timeline.end - span));
  view.to = view.from + span;
  draw();
}

function zoom(factor, around = (view.from + view.to) / 2) {
  const span = Math.max(LEAST_SPAN, (view.to - view.from) * factor);
  setView(around - ((around - view.from) * span) / (view.to - view.from), span);
}

/** The row under the pointer and, if it is one processor's, the slice. */
function pointedAt(event) {
  const index = Math.floor((event.offsetY - AXIS) / ROW);
  const [row, time] = [view.rows[index], timeOf(event.offsetX)];
  const track = row?.group.length === 1 && event.offsetX >= GUTTER ? tracks.get(String(row.group[0].id)) : null;
  const slice = track?.[firstAfter(track, time)];
  return { index, row, slice: slice?.start <= time ? slice : null };
}

function showTip(event) {
  const [{ row, slice }, tip] = [pointedAt(event), byId("tip")];
  tip.hidden = !slice && !(row?.group.length > 1);
  if (slice) {
    const { kind, link, at } = slice.cause;
    const waited = { output: "waited to output", input: "waited to input", timer: "waited for a timer" }[kind];
    const length = slice.end - slice.start;
    const lines = [
      title(row.group),
      slice.computing > 0 && `computed for ${time(slice.computing)}`,
      waited && `${waited}${link ? " on " + link : ""} for ${time(length - slice.computing)}`,
      at && `${waited ? "at" : "up to"} ${shortLocation(at)}`,
    ];
    tip.textContent = lines.filter(Boolean).join("\n");
  } else tip.textContent = row?.isOpen ? "Click to fold" : "Click to show each processor";
  tip.style.left = Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20) + "px";
  tip.style.top = Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 6) + "px";
}

function clickTimeline(event) {
  const { index, row, slice } = pointedAt(event);
  if (row?.group.length > 1) {
    // A canvas can be only so tall.
    const members = row.group.slice(0, Math.max(0, 600 - view.rows.length)).map((p) => ({ group: [p], parent: row }));
    row.isOpen = !row.isOpen;
    if (row.isOpen) view.rows.splice(index + 1, 0, ...members);
    else view.rows = view.rows.filter((other) => other.parent !== row);
    draw();
  } else if (slice?.cause.at) showLine(slice.cause.at, true);
}

function showTimeline() {
  byId("timeline-panel").hidden = !timeline.end;
  if (!timeline.end) return;
  const entry = (state, name = state) => make("span", make("i." + state), name);
  byId("states").append(entry("computing"), ...["input", "output", "timer"].map((s) => entry(s, "waiting for " + s)), entry("idle", "queued or idle"));
  byId("loss").textContent = data.loss ? `Note: ${data.loss}.` : "";
  view.rows = processorGroups(16).map((group) => ({ group }));
  byId("zoom-in").onclick = () => zoom(0.5);
  byId("zoom-out").onclick = () => zoom(2);
  byId("zoom-all").onclick = canvas.ondblclick = () => setView(0, timeline.end);
  canvas.onwheel = (event) => {
    const span = view.to - view.from;
    if (event.ctrlKey || event.metaKey) zoom(Math.exp(event.deltaY / 200), timeOf(Math.max(GUTTER, event.offsetX)));
    else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) setView(view.from + (event.deltaX / plotWidth()) * span, span);
    else return;
    event.preventDefault();
  };
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    view.drag = { x: event.offsetX, from: view.from, pans: event.shiftKey };
  };
  canvas.onpointermove = (event) => {
    const [drag, span] = [view.drag, view.to - view.from];
    if (!drag) return showTip(event);
    drag.hasMoved ||= Math.abs(event.offsetX - drag.x) > 3;
    if (drag.pans) setView(drag.from - ((event.offsetX - drag.x) / plotWidth()) * span, span);
    else if (drag.hasMoved) {
      drag.end = event.offsetX;
      draw();
    }
  };
  canvas.onpointerup = (event) => {
    const drag = view.drag;
    view.drag = null;
    if (!drag?.hasMoved) return clickTimeline(event);
    const [from, to] = [timeOf(drag.x), timeOf(event.offsetX)];
    if (!drag.pans) setView(Math.min(from, to), Math.abs(to - from));
  };
  canvas.onpointercancel = () => (view.drag = null);
  canvas.onpointerleave = () => (byId("tip").hidden = true);
  byId("timeline").onscroll = window.onresize = matchMedia("(prefers-color-scheme: dark)").onchange = draw;
  draw();
}
