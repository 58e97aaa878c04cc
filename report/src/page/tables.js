// The statistics. A row for several replicas opens to show each.

const MOST_ROWS = 24;

/** Each column is a heading, what it shows of a group of items, and whether that is a figure. */
function table(section, columns, groups) {
  const cell = (tag, content, isFigure) => make(isFigure ? `${tag}.figure` : tag, content);
  const row = (group) => make("tr", columns.map(([, show, isFigure]) => cell("td", show(group), isFigure)));
  const rows = groups.map((group) => {
    const head = row(group);
    if (group.length === 1) return head;
    let members = null;
    head.classList.add("group");
    head.onclick = () => {
      members ??= group.map((item) => Object.assign(row([item]), { className: "member" }));
      if (head.classList.toggle("open")) members.reduce((last, member) => (last.after(member), member), head);
      else members.forEach((member) => member.remove());
    };
    return head;
  });
  const heading = make("thead", make("tr", columns.map(([name, , isFigure]) => cell("th", name, isFigure))));
  byId(section).append(make("div.table", make("table", heading, make("tbody", rows))));
  byId(section).hidden = !rows.length;
}

/** Each part is a class and a share of the whole. */
function bar(parts) {
  const piece = ([name, share]) => Object.assign(make(`i.${name}`), { style: `width: ${100 * share}%` });
  return make("div.bar", parts.map(piece));
}

function showPhases() {
  const longest = most(stats.phases, (phase) => phase.ns)?.ns || 1;
  const columns = [
    ["phase", ([phase]) => phase.name],
    ["time", ([phase]) => time(phase.ns), true],
    ["", ([phase]) => bar([["queued", phase.ns / longest]])],
  ];
  table("phases", columns, stats.phases.map((phase) => [phase]));
}

function showTables() {
  const mean = (group, field) => sum(group, (item) => item[field]) / group.length;
  const share = (group, state) => mean(group, state + "_ns") / (stats.run_ns || 1);
  const processors = [
    ["processor", title],
    ["node", (group) => stats.nodes[group[0].node].name],
    ["", (group) => bar(STATES.map((state) => [state, share(group, state)]))],
    ...STATES.map((state) => [state, (group) => percent(share(group, state), 1), true]),
    ["computes at", (group) => sourceLink(most(group, (p) => p.computing_ns).hottest)],
    ["waits at", (group) => sourceLink(group[0].most_blocked)],
  ];
  table("processors", processors, processorGroups(MOST_ROWS));

  const links = [
    ["link", (group) => (group.length > 1 ? `${arrayName(group[0])} ×${group.length}` : group[0].name)],
    ["from", (group) => numbers(group.map((link) => link.from))],
    ["to", (group) => numbers(group.map((link) => link.to))],
    ["messages", (group) => count(sum(group, (link) => link.messages)), true],
    ["bytes", (group) => bytes(sum(group, (link) => link.bytes)), true],
    ["sender blocked", (group) => time(mean(group, "output_blocked_ns")), true],
    ["receiver blocked", (group) => time(mean(group, "input_blocked_ns")), true],
    ["used at", (group) => sourceLink(group[0].used_at)],
  ];
  table("links", links, stats.links.length > MOST_ROWS ? grouped(stats.links, arrayName) : stats.links.map((link) => [link]));

  const computing = sum(stats.lines, (line) => line.computing_ns);
  const lines = [
    ["line", ([line]) => sourceLink(line)],
    ["computing", ([line]) => percent(line.computing_ns, computing), true],
    ["in", ([line]) => line.routine],
    ["source", ([line]) => make("code", line.text)],
    ["loop", ([line]) => line.vectors ?? ""],
  ];
  const hot = stats.lines.filter((line) => line.computing_ns > computing / 200).slice(0, 10);
  table("lines", lines, hot.map((line) => [line]));
  showPhases();
}
