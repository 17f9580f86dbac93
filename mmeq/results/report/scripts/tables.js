// The equilibria of the chosen point, and its links.

const MOST_ROWS = 100, MOST_FLOWS = 6;

function table(header, rows) {
  const row = ([first, ...rest]) => element("tr", {}, element("th", {}, first), ...rest.map((x) => element("td", {}, x)));
  return element("table", {}, element("thead", {}, element("tr", {}, ...header)), element("tbody", {}, ...rows.map(row)));
}

// Each class's flow on each link: those that differ between equilibria, the widest first, or else the greatest.
function linkRows(flows, equilibrium) {
  const differs = flows.some((each) => each.width.some(Boolean)), rows = [];
  for (const {name, at, low, width} of flows) {
    (differs ? width : at[equilibrium]).forEach((size, link) => {
      if (size > 1e-9) rows.push({name, at, link, size, flow: at[equilibrium][link], low: low[link], width: width[link]});
    });
  }
  return {differs, rows: rows.sort((a, b) => b.size - a.size)};
}

function drawEquilibria(sweep, state, rows, choose) {
  const {point, userClass} = state, {shown, numbers, kinds, kind, methods, shares, trips} = sweep.equilibria;
  const count = sweep.count[point], own = upTo(shown[point]).map((i) => sweep.firstRow[point] + i);
  const found = count < 0 ? "Not computed yet" : `${count ? whole(count) : "No"} equilibri${count > 1 ? "a" : "um"} found`;
  byId("point-title").textContent = found + (sweep.parameters.length ? ` at ${sweep.place(point)}` : "");
  const notes = [];
  if (own.length < count) notes.push(`These are ${own.length} of them.`);
  if (own.length > 1 && rows) notes.push("Click on a number to draw that equilibrium's flows.");
  if (count > 0 && !rows) {
    notes.push(`This page has no link flows for this point; ${sweep.call("plot_network", [], point, [], [])} draws them.`);
  }
  const quantities = sweep.series.map((_, measure) => sweep.quantity(measure, userClass));
  const ranges = quantities.filter((each) => each.width[point] > 0);
  byId("point-note").replaceChildren(
    ...ranges.map((each) => element("span", {}, `Range of ${each.name}: ${rangeInWords(sweep, each, point)}.`)),
    notes.join(" "));
  if (!own.length) return byId("equilibria").replaceChildren();
  const header = own.map((row, i) => {
    const button = element("button", {onclick: () => choose(i), ariaPressed: String(i === state.equilibrium)}, numbers[row]);
    return element("th", {}, own.length > 1 && rows ? button : numbers[row]);
  });
  const parts = sweep.series.flatMap((each, measure) =>
    userClass < 0 && each.byClass.length > 1 ? each.byClass.map((_, k) => sweep.quantity(measure, k)) : []);
  byId("equilibria").replaceChildren(table([element("th", {}, "equilibrium"), ...header], [
    ["stability", ...own.map((row) => kinds[kind[row]])],
    ...methods.map((method, m) => [
      `share of starts${methods.length > 1 ? ` with ${method}` : ""}`,
      ...own.map((row) => `${(100 * shares[row * methods.length + m]).toFixed(1)}%`)]),
    ...[...quantities, ...parts].map(({name, values, width}) => [name, ...own.map((row) => amount(values[row], width[point]))]),
    ...(trips ? sweep.classes : []).flatMap(({name}, k, all) => userClass >= 0 && k !== userClass ? [] : [
      [`trips of ${name}`, ...own.map((row) => flowInWords(trips[row * all.length + k]))]]),
    ...(rows ?? []).slice(0, MOST_FLOWS).map(({name, link, at}) => [
      `flow of ${name} on link ${sweep.network.links[link]}`, ...at.map((flow) => flowInWords(flow[link]))]),
  ]));
}

class LinkTable {
  constructor(network) {
    Object.assign(this, {network, by: null, isFalling: true});
  }

  draw({differs, rows}) {
    const {network} = this, collator = new Intl.Collator("en", {numeric: true});
    const fields = [
      ["link", (row) => network.links[row.link]],
      ["from → to", (row) => network.ends(row.link)],
      ["class", (row) => row.name],
      ["flow", (row) => row.flow],
      ...(differs ? [["least", (row) => row.low], ["greatest", (row) => row.low + row.width], ["range", (row) => row.width]] : []),
    ];
    const [by, key] = fields.find(([name]) => name === this.by) ?? fields.at(-1), sign = this.isFalling ? -1 : 1;
    const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
    const shown = rows.slice(0, MOST_ROWS).sort((a, b) => sign * compare(key(a), key(b)));
    const header = fields.map(([name], i) => {
      const onclick = () => {
        Object.assign(this, {by: name, isFalling: name === by ? !this.isFalling : i > 2});
        this.draw({differs, rows});
        byId("links").querySelectorAll("thead button")[i].focus();
      };
      const ariaSort = name !== by ? "none" : this.isFalling ? "descending" : "ascending";
      return element("th", {ariaSort}, element("button", {onclick}, name));
    });
    const cells = shown.map((row) => {
      const [name, ...rest] = fields.map(([, of]) => of(row)).map((x) => (typeof x === "string" ? x : flowInWords(x)));
      return [element("button", {onclick: () => network.mark(row.link)}, name), ...rest];
    });
    byId("links-title").textContent = differs ? "The links that differ most" : "The links with the most flow";
    byId("links").replaceChildren(table(header, cells));
    byId("links-note").textContent =
      (shown.length < rows.length ? `These are ${shown.length} of ${whole(rows.length)} such flows. ` : "") +
      "Click on a heading to sort, or on a link to find it in the network.";
  }
}
