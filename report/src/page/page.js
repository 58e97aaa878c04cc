// The heading, the verdict and the network. Names and source reach the page only as text nodes.

const data = JSON.parse(document.getElementById("data").textContent);
const stats = data.stats;
const STATES = ["computing", "queued", "input", "output", "timer", "idle"];
const byId = (id) => document.getElementById(id);
const processorOf = new Map(stats.processors.map((processor) => [String(processor.id), processor]));

/** Makes an element from "tag.class" and its children, of which strings become text. */
function make(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const child of children.flat()) if (child != null) element.append(child);
  return element;
}

function scaled(value, units) {
  let unit = 0;
  while (value >= 999.5 && unit + 1 < units.length) [value, unit] = [value / 1000, unit + 1];
  return value.toFixed(unit === 0 || value >= 99.95 ? 0 : value >= 9.995 ? 1 : 2) + " " + units[unit];
}
const time = (ns) => (ns ? scaled(ns, ["ns", "µs", "ms", "s"]) : "0");
const bytes = (number) => scaled(number, ["B", "kB", "MB", "GB", "TB"]);
const count = (number) => number.toLocaleString("en");
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const percent = (part, whole) => Math.round((100 * part) / (whole || 1)) + "%";
const sum = (items, part) => items.reduce((total, item) => total + part(item), 0);
const most = (items, part) => items.reduce((best, item) => (part(item) > part(best) ? item : best), items[0]);
const shortLocation = (at) => `${at.file.split("/").pop()}:${at.line}`;
const arrayName = (link) => link.name.split("[")[0];

/** Items with equal keys together, in the order in which each key first comes. */
function grouped(items, key) {
  const groups = new Map();
  for (const item of items) {
    const name = JSON.stringify(key(item));
    if (!groups.has(name)) groups.set(name, []);
    groups.get(name).push(item);
  }
  return [...groups.values()];
}

/** "3", or "1-4, 9". */
function numbers(ids) {
  const runs = [];
  for (const id of [...new Set(ids)].sort((a, b) => a - b || 0)) {
    if (runs.at(-1)?.[1] === id - 1) runs.at(-1)[1] = id;
    else runs.push([id, id]);
  }
  const texts = runs.map(([first, last]) => (first === last ? first : `${first}-${last}`));
  return (texts.length > 3 ? [...texts.slice(0, 2), "…"] : texts).join(", ");
}

/** "3 worker", or "1-4 worker ×4". */
function title(group) {
  const name = group.every((other) => other.name === group[0].name) && group[0].name;
  const ids = numbers(group.map((processor) => processor.id));
  const text = name ? `${ids} ${name}` : group[0].id === "unplaced" ? ids : `processor ${ids}`;
  return group.length > 1 ? `${text} ×${group.length}` : text;
}

/** The processors, node by node, with replicas folded if there are more than `room`. */
function processorGroups(room) {
  const blamed = data.culprits.length ? data.culprits.map((c) => c.processor) : stats.bottleneck?.processors ?? [];
  const isApart = (p) => stats.processors.length <= room || (blamed.length <= 3 && blamed.includes(p.id));
  const all = [...stats.processors].sort((a, b) => a.node - b.node);
  return grouped(all, (p) => [p.node, p.name ?? p.placed_at, isApart(p) && p.id]);
}

function sourceLink(at) {
  if (!at) return "";
  const link = make("a", shortLocation(at));
  link.href = "#source";
  link.onclick = (event) => {
    event.preventDefault();
    event.stopPropagation();
    showLine(at, true);
  };
  return link;
}

function showHeading() {
  byId("outcome").textContent = data.outcome;
  document.body.classList.toggle("failed", stats.exit !== 0);
  const facts = [
    ["run time", time(stats.run_ns)],
    ["nodes", count(stats.nodes.length)],
    ["threads", count(sum(stats.nodes, (node) => node.threads))],
    ["processors", count(stats.processors.filter((processor) => processor.id !== "unplaced").length)],
    ["messages", count(sum(stats.links, (link) => link.messages))],
    ["carried", bytes(sum(stats.links, (link) => link.bytes))],
  ];
  byId("facts").append(...facts.map(([name, value]) => make("div", make("dt", name), make("dd", value))));
}

/** "Processors 1-4 wait to output on c ×4 at a.occ:3" */
function describeCulprits(group) {
  const ids = new Set(group.map((culprit) => culprit.processor));
  const links = group.flatMap((culprit) => culprit.links).map((position) => stats.links[position]);
  const who = ids.has("unplaced") ? "The unplaced code" : `Processor${ids.size > 1 ? "s" : ""} ${numbers([...ids])}`;
  const doing = ids.size > 1 ? group[0].doing.replace("waits", "wait").replace("has", "have") : group[0].doing;
  const names = links.length > 3 ? grouped(links, arrayName).map((all) => `${arrayName(all[0])}[…]`) : links.map((link) => link.name);
  return make("li", `${who} ${doing}`, names.length ? ` on ${names.join(", ")}` : "", group[0].at && " at ", sourceLink(group[0].at));
}

function showVerdict() {
  const [verdict, message] = [byId("verdict"), data.message.trim()];
  const headline = message.split("\n")[0].replace(/^(error|occrun): /, "");
  if (headline) verdict.append(make("p", make("strong", headline[0].toUpperCase() + headline.slice(1))));
  const groups = grouped(data.culprits, (culprit) => [culprit.at, culprit.doing]);
  if (groups.length) verdict.append(make("ul", groups.slice(0, 8).map(describeCulprits)));
  else if (stats.bottleneck) {
    const { sentence, at } = stats.bottleneck;
    const [before, ...after] = at ? sentence.split(shortLocation(at)) : [sentence];
    const colon = before.indexOf(": ") + 1;
    const parts = [make("strong", before.slice(0, colon)), before.slice(colon)];
    verdict.append(make("p", parts, after.flatMap((text) => [sourceLink(at), text])));
  }
  if (message.includes("\n")) {
    const details = make("details", make("summary", "What occrun said"), make("pre", message));
    details.open = !groups.length;
    verdict.append(details);
  }
}

function chooseCard(card) {
  const group = card.dataset.processors.split(" ").map((id) => processorOf.get(id));
  const culprit = data.culprits.find((culprit) => group.some((p) => p.id === culprit.processor));
  const shares = STATES.map((state) => [state, sum(group, (p) => p[state + "_ns"]) / group.length / (stats.run_ns || 1)]);
  const parts = shares.filter(([, share]) => share >= 0.005).map(([state, share]) => `${state} ${percent(share, 1)}`);
  const busiest = most(group, (p) => p.computing_ns);
  const waits = busiest.computing_ns < stats.run_ns / 20 && busiest.most_blocked;
  const at = culprit?.at || waits || busiest.hottest || busiest.most_blocked || busiest.placed_at;
  return [`${title(group)}: ${parts.join(", ")}. `, at];
}

function chooseWire(wire) {
  const links = wire.dataset.links.split(" ").map((position) => stats.links[position]);
  const busiest = most(links, (link) => link.messages);
  const name = links.length > 1 ? counted(links.length, "link") : busiest.name;
  const traffic = `${counted(sum(links, (link) => link.messages), "message")}, ${bytes(sum(links, (link) => link.bytes))}`;
  return [`${name}: ${traffic}. `, busiest.used_at ?? processorOf.get(String(busiest.from))?.placed_at];
}

function showNetwork() {
  const [frame, picture] = [byId("network"), document.querySelector("#network svg")];
  const width = picture.viewBox.baseVal.width;
  for (const name of ["broad", "wide"]) document.querySelector("main").classList.toggle(name, width * 0.8 > frame.clientWidth);
  Object.assign(picture.style, { width: "100%", minWidth: `${0.68 * width}px`, maxWidth: `${1.15 * width}px` });
  for (const part of picture.querySelectorAll(".card, .wire")) {
    const choose = () => {
      picture.querySelector(".chosen")?.classList.remove("chosen");
      part.classList.add("chosen");
      const [text, at] = part.matches(".card") ? chooseCard(part) : chooseWire(part);
      byId("selection").replaceChildren(text, sourceLink(at));
      if (at) showLine(at, true);
    };
    part.tabIndex = 0;
    part.onclick = choose;
    part.onkeydown = (event) => event.key === "Enter" && choose();
  }
}

function start() {
  showHeading();
  showVerdict();
  if (!data.files.length) {
    for (const section of document.querySelectorAll("section")) section.hidden = !section.matches("#verdict, #phases");
    return showPhases();
  }
  showNetwork();
  showTables();
  showSource();
  showTimeline();
}
