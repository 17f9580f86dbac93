// The sweep over two parameters, or a measure's range along one.

const [RANGE, REGIONS, BAND] = ["range", "regions", "band"];
const REACH = 14;  // pixels within which the pointer finds a dot

class ParameterMap {
  constructor(sweep, state, choose) {
    Object.assign(this, {sweep, state, choose});
    [this.x, this.y] = sweep.axes.map((i) => sweep.parameters[i]);
    const differs = sweep.series.some((each) => greatest(each.width) > 0);
    this.views = [
      ...(this.y && differs ? [[RANGE, "the width of the range"]] : []),
      ...(sweep.series.length ? [[BAND, "the range along one parameter"]] : []),
    ];
    if (sweep.regions.length > 1 || !this.views.length) {
      this.views.splice(this.y && !differs ? 0 : 1, 0, [REGIONS, "equilibria and monotonicity"]);
    }
    this.view = this.views[0][0];
  }

  get axes() {
    return this.view === BAND || !this.y ? [this.x] : [this.x, this.y];
  }

  get dims() {
    return [...new Set(this.axes.map((each) => each.dim))];
  }

  async draw() {
    const {sweep, state} = this;
    byId("map").ariaBusy = "true";
    this.points = this.dims.reduce(
      (points, dim) => points.flatMap((point) => upTo(sweep.shape[dim]).map((i) => sweep.moved(point, dim, i))),
      [state.point]);
    this.quantity = sweep.series.length ? sweep.quantity(state.measure, state.userClass) : null;
    this.isScattered = this.axes.some((each) => each.isSampled || !each.edges.length);
    const focused = document.activeElement.closest("#map-menus select")?.ariaLabel;
    this.drawMenus();
    [...byId("map-menus").querySelectorAll("select")].find((each) => each.ariaLabel === focused)?.focus();
    const [x, y] = this.axes;
    const figure = (this.figure = newFigure(byId("map"), {
      height: this.view === BAND || y ? 400 : 150,
      tools: "pan,box_zoom,reset,save",
      x_axis_type: x.isLog ? "log" : "linear",
      y_axis_type: y?.isLog ? "log" : "linear",
      ...(this.isScattered ? {} : {x_range: withMargin(x)}),
      ...(this.view === BAND || (this.isScattered && y) ? {} : {y_range: y ? withMargin(y) : [-1, 1]}),
    }, (...at) => this.describe(this.pointAt(...at))));
    this.labelAxes(x.name, this.view === BAND ? this.quantity.name : y?.name);
    [figure.xaxes[0], figure.yaxes[0]].forEach((axis, i) => {
      if (this.axes[i]?.values.length <= 6) axis.ticker = new Bokeh.FixedTicker({ticks: [...this.axes[i].values]});
    });
    byId("map-legend").replaceChildren(...(this.view === BAND ? this.drawBand() : this.drawColours()));
    if (sweep.flows.isPartial) {
      const source = this.placesOf(this.points.filter((point) => sweep.withFlows.has(point)));
      figure.scatter({...fields("x", "y"), source, size: 4, fill_color: "white", line_color: "#222"});
    }
    this.ring = this.placesOf([state.point]);
    for (const [line_color, line_width] of [["white", 5], ["#d55e00", 2.5]]) {
      const look = {size: 15, fill_color: null, line_color, line_width};
      figure.scatter({...fields("x", "y"), source: this.ring, ...look});
    }
    figure.on_event("tap", ({x, y}) => {
      const point = this.pointAt(x, y);
      if (point !== undefined) this.choose(point);
    });
    this.drawCaption();
    byId("map").style.height = `${figure.height}px`;
    const old = this.shown;
    this.shown = Bokeh.Plotting.show(figure, byId("map"));
    if (old) {
      Bokeh.index.delete(await old);
      (await old).remove();
    }
    await (await this.shown).ready;
    await painted();
    if (figure === this.figure) byId("map").ariaBusy = "false";
  }

  // After the chosen point has changed.
  follow() {
    if (!this.points.includes(this.state.point)) return this.draw();
    this.ring.data = this.placesOf([this.state.point]).data;
  }

  drawMenus() {
    const {sweep, state} = this, named = sweep.parameters.map((each) => [each, each.name]);
    const setAxes = (x, y) => ((this.x = x), (this.y = y), this.draw());
    const held = sweep.parameters.filter((each, i, all) =>
      !this.dims.includes(each.dim) && all.findIndex((other) => other.dim === each.dim) === i);
    byId("map-menus").replaceChildren(
      menu("Show", this.views, this.view, (view) => ((this.view = view), this.draw())),
      named.length > 2 || this.view === BAND
        ? menu("Across", named, this.x, (x) => setAxes(x, x === this.y ? this.x : this.y)) : "",
      named.length > 2 && this.view !== BAND
        ? menu("Up", named, this.y, (y) => setAxes(y === this.x ? this.y : this.x, y)) : "",
      ...held.map(({name, dim, values, isSampled}) => menu(
        isSampled ? "sample" : name,
        upTo(values.length).map((i) => [i, isSampled ? String(sweep.samples[i]) : short(values[i])]),
        sweep.position(state.point, dim),
        (i) => this.choose(sweep.moved(state.point, dim, i)))));
  }

  labelAxes(x, y) {
    for (const [axis, text] of [[this.figure.xaxes[0], x], [this.figure.yaxes[0], y]]) {
      axis.visible = text !== undefined;
      axis.axis_label = new Bokeh.PlainText({text: text ?? ""});  // a bare string could be read as TeX
      Object.assign(axis, {axis_label_text_font_style: "normal", major_label_text_font_size: "12px"});
      if (axis.formatter instanceof Bokeh.BasicTickFormatter) axis.formatter.power_limit_high = 10;
      else axis.formatter.min_exponent = 5;
    }
    this.figure.xgrids[0].visible = false;
    this.figure.ygrids[0].visible = this.view === BAND;
  }

  drawCaption() {
    const {sweep, quantity, state} = this, isRegions = this.view === REGIONS;
    const hidden = sweep.parameters.filter((each) => this.dims.includes(each.dim) && !this.axes.includes(each));
    byId("map-title").textContent =
      (isRegions ? "Equilibria and monotonicity" : `${greatest(quantity.width) > 0 ? "Range" : "Value"} of ${quantity.name}`) +
      (!isRegions && state.userClass >= 0 && !quantity.isOfClass ? " (a measure has no parts by class)" : "");
    if (hidden.length) {
      byId("map-legend").append(element("span", {}, `Not held fixed: ${hidden.map((each) => each.name).join(", ")}`));
    }
    const names = [...(isRegions ? [] : [quantity]), ...this.axes].map((each) => each.code);
    const options = !isRegions && quantity.isOfClass ? [`user_class=${sweep.classes[state.userClass].code}`] : [];
    byId("map-call").textContent = sweep.call(isRegions ? "plot_regions" : "plot_ranges", names, state.point, this.dims, options);
  }

  placeOf(point) {
    const [x, y] = this.axes.map((each) => this.sweep.value(point, each));
    return [x, this.view === BAND ? this.quantity.low[point] + this.quantity.width[point] / 2 : y ?? 0];
  }

  placesOf(points, more = {}) {
    const places = points.map((point) => this.placeOf(point));
    return columns({x: places.map(([x]) => x), y: places.map(([, y]) => y), ...more});
  }

  drawBand() {
    const {figure, points, quantity: {low, width, evidence}, sweep: {colours}} = this;
    const [bottom, top] = [points.map((i) => low[i]), points.map((i) => low[i] + width[i])];
    const {x} = this.placesOf(points).data, differs = points.some((i) => width[i] > 0);
    if (greatest(top) - least(bottom) < 1e-6 * Math.abs(greatest(top))) {  // or the solver's error would fill the axis
      figure.y_range.setv({range_padding_units: "absolute", range_padding: 0.1 * Math.abs(greatest(top))});
    }
    if (this.isScattered) figure.segment({x0: x, x1: x, y0: bottom, y1: top, line_color: "#56b4e9"});
    else {
      const spans = upTo(x.length - 1).filter((i) => !isNaN(bottom[i] + bottom[i + 1]));
      const xs = spans.map((i) => [x[i], x[i + 1], x[i + 1], x[i]]);
      const ys = spans.map((i) => [bottom[i], bottom[i + 1], top[i + 1], top[i]]);
      figure.patches({...fields("xs", "ys"), source: columns({xs, ys}), color: "#cde8f7"});
    }
    const found = points.some((i) => !isNaN(low[i]) && evidence[i] !== 2) ? " found" : "";
    const lines = [[top, colours.high, `greatest${found}`, "triangle"], [bottom, colours.flow, `least${found}`, "circle"]];
    return (differs ? lines : [[bottom, colours.flow, `the same at every equilibrium${found}`, "circle"]]).map(
      ([y, color, label, marker]) => {
        if (!this.isScattered) figure.line({x, y, line_color: color, line_width: 2});
        if (this.isScattered || x.length <= 30) figure.scatter({x, y, color, marker, size: 5});
        return swatch(color, label, 3);
      });
  }

  drawColours() {
    const {sweep, points, quantity} = this, {ranges, same} = sweep.colours;
    let colourOf, legend, order = points;
    if (this.view === REGIONS) {
      const codes = new Set(points.map((point) => sweep.region[point]));
      colourOf = (point) => sweep.regions[sweep.region[point]]?.colour;
      legend = sweep.regions.filter((_, code) => codes.has(code)).map((each) => swatch(each.colour, each.label));
    } else {
      const {width} = quantity, widths = points.map((point) => width[point]), most = greatest(widths);
      colourOf = (point) => (width[point] > 0 ? shade(ranges, width[point] / most) : width[point] === 0 ? same : null);
      legend = most > 0 ? [colourBar(ranges, "greatest less least", (share) => share * most)] : [];
      if (widths.includes(0)) legend.push(swatch(same, "no difference"));
      order = [...points].sort((a, b) => (width[a] || 0) - (width[b] || 0));
    }
    if (points.some((point) => !colourOf(point))) {
      legend.push(swatch("white", this.view === REGIONS ? "not computed yet" : "none found, or not computed yet"));
    }
    if (this.isScattered) {
      const source = this.placesOf(order, {fill_color: order.map((point) => colourOf(point) ?? "white")});
      const size = Math.max(3, Math.min(11, 220 / Math.sqrt(points.length)));
      this.figure.scatter({...fields("x", "y", "fill_color"), source, size, line_color: "#888", line_width: 0.3});
    } else this.drawCells(colourOf);
    return legend;
  }

  // Neighbours of one colour become one rectangle.
  drawCells(colourOf) {
    const across = this.x.edges, up = this.axes[1]?.edges ?? [-1, 1], rows = up.length - 1;
    const cells = {left: [], right: [], bottom: [], top: [], fill_color: []};
    this.points.forEach((point, i) => {
      const colour = colourOf(point) ?? "white", column = Math.floor(i / rows), row = i % rows;
      if (row && colour === cells.fill_color.at(-1)) return void (cells.top[cells.top.length - 1] = up[row + 1]);
      const cell = {left: across[column], right: across[column + 1], bottom: up[row], top: up[row + 1]};
      for (const [key, value] of Object.entries({...cell, fill_color: colour})) cells[key].push(value);
    });
    this.figure.quad({...fields(...Object.keys(cells)), line_color: {field: "fill_color"}, source: columns(cells)});
  }

  pointAt(x, y) {
    const {figure, points} = this, [first, second] = this.axes;
    const inside = (value, {start, end}) => value >= start && value <= end;
    if (!inside(x, figure.x_range) || !inside(y, figure.y_range)) return undefined;
    if (!this.isScattered) {
      const cell = (value, edges) => edges.findIndex((edge, i) => edge <= value && value < edges[i + 1]);
      const [column, row] = [cell(x, first.edges), second ? cell(y, second.edges) : 0];
      return column < 0 || row < 0 ? undefined : points[column * (second?.values.length ?? 1) + row];
    }
    const pixels = ({start, end}, length, isLog) => {
      const scale = isLog ? Math.log : Number;
      return (a, b) => (length * (scale(a) - scale(b))) / (scale(end) - scale(start));
    };
    const across = pixels(figure.x_range, figure.inner_width, first.isLog);
    const up = pixels(figure.y_range, figure.inner_height, second?.isLog);
    let best, nearest = REACH;
    for (const point of points) {
      const [ownX, ownY] = this.placeOf(point), half = this.view === BAND ? this.quantity.width[point] / 2 : 0;
      const distance = Math.hypot(across(ownX, x), up(Math.max(ownY - half, Math.min(y, ownY + half)), y));
      if (distance < nearest) [best, nearest] = [point, distance];
    }
    return best;
  }

  describe(point) {
    if (point === undefined) return null;
    const {sweep, quantity} = this, count = sweep.count[point];
    if (count < 0) return [sweep.place(point), "not computed yet"];
    const lines = [sweep.place(point), `${whole(count)} equilibri${count === 1 ? "um" : "a"} found`];
    if (count) lines.push(`${quantity.name}: ${rangeInWords(sweep, quantity, point)}`);
    return [...lines, `region: ${sweep.regions[sweep.region[point]].label}`];
  }
}

// The margin leaves room for the ring around a point on the edge.
function withMargin({edges, isLog}) {
  const [low, high] = [edges[0], edges.at(-1)];
  const beyond = (share) => (isLog ? low * (high / low) ** share : low + share * (high - low));
  return [beyond(-0.02), beyond(1.02)];
}

function rangeInWords(sweep, quantity, point) {
  const low = quantity.low[point], width = quantity.width[point], evidence = quantity.evidence[point];
  if (!(width > 0)) return amount(low);
  const base = Math.min(Math.abs(low), Math.abs(low + width)), hasShare = base > 1e-6 * width && low * (low + width) > 0;
  const share = hasShare ? `${rough((100 * width) / base)}%; ` : "";
  return `${amount(low, width)} to ${amount(low + width, width)} (${share}${sweep.equilibria.evidence[evidence]})`;
}
