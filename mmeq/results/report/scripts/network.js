// The network at one point: a link is as wide as its flow, and its colour is the range of that flow.

const THINNEST = 0.5, GAP = 0.5, NEAR = 8;  // pixels

class NetworkMap {
  constructor(sweep, state) {
    Object.assign(this, {sweep, state}, sweep.network);
    this.extent = this.boundsOf(0, this.first.at(-1));
    const [left, right, bottom, top] = this.extent;
    const height = Math.round(Math.max(240, Math.min(560, (560 * (top - bottom)) / (right - left))));
    const tools = [new Bokeh.PanTool(), new Bokeh.WheelZoomTool({maintain_focus: false})];
    tools.push(new Bokeh.ZoomInTool(), new Bokeh.ZoomOutTool(), new Bokeh.ResetTool(), new Bokeh.SaveTool());
    const options = {height, tools, x_range: [left, right], y_range: [bottom, top], x_axis_type: null, y_axis_type: null};
    this.figure = newFigure(byId("network"), options, (x, y) => this.describe(this.linkAt(x, y)));
    this.figure.toolbar.active_scroll = tools[1];
    this.marked = columns({x: [], y: []});
    this.figure.line({...fields("x", "y"), source: this.marked, line_color: "#f5b68a", line_width: 22, line_cap: "round"});
    this.strokes = columns({xs: [], ys: [], line_color: [], line_width: []});
    this.figure.multi_line({...fields("xs", "ys", "line_color", "line_width"), source: this.strokes, line_join: "round"});
    this.names = columns({x: [], y: [], angle: [], text: [], border_line_color: []});
    this.figure.text({
      ...fields("x", "y", "angle", "text", "border_line_color"), source: this.names, text_align: "center",
      text_baseline: "middle", text_font_size: "12px", text_color: "#222", background_fill_color: "white", padding: 2,
    });
  }

  async show() {
    await Bokeh.Plotting.show(this.figure, byId("network"));
    const {inner_width} = this.figure.properties;
    if (inner_width.is_unset || !this.figure.inner_width) await new Promise((done) => inner_width.change.connect(done));
    inner_width.change.connect(() => this.fit(this.extent, true));
    this.figure.x_range.change.connect(() => {
      clearTimeout(this.timer);
      byId("network").ariaBusy = "true";
      const timer = (this.timer = setTimeout(async () => {
        if (Math.abs(this.pixel / this.drawnPixel - 1) > 0.01) this.drawLinks();
        await painted();
        if (timer === this.timer) byId("network").ariaBusy = "false";
      }, 80));
    });
    this.fit(this.extent, true);
  }

  get pixel() {
    return (this.figure.x_range.end - this.figure.x_range.start) / this.figure.inner_width;
  }

  boundsOf(from, to) {
    const [x, y] = [0, 1].map((axis) => this.points.subarray(2 * from, 2 * to).filter((_, i) => i % 2 === axis));
    return [least(x), greatest(x), least(y), greatest(y)];
  }

  // Show these bounds, with a unit as long across as it is up.
  fit([left, right, bottom, top], isHome) {
    const {x_range, y_range, inner_width: width, inner_height: height} = this.figure;
    if (!width) return;
    const pixel = Math.max((right - left) / (width - 50), (top - bottom) / (height - 40), 1e-7);
    for (const [range, middle, half] of [[x_range, left + right, width], [y_range, bottom + top, height]]) {
      const [start, end] = [(middle - pixel * half) / 2, (middle + pixel * half) / 2];
      range.setv({start, end, ...(isHome ? {reset_start: start, reset_end: end} : {})});
    }
    if (isHome) this.homePixel = pixel;
  }

  mark(link) {
    const [from, to] = [this.first[link], this.first[link + 1]], own = this.points.subarray(2 * from, 2 * to);
    this.marked.data = {x: own.filter((_, i) => i % 2 === 0), y: own.filter((_, i) => i % 2)};
    if (this.namesNodes) return;
    const [left, right, bottom, top] = this.boundsOf(from, to), margin = Math.max(right - left, top - bottom, 0.01);
    this.fit([left - margin, right + margin, bottom - margin, top + margin]);
  }

  // Each name that has room at this zoom: those of nodes first.
  drawNames() {
    const names = [], pixel = this.pixel;
    if (this.namesNodes) {
      this.nodes.forEach((text, i) => names.push([this.places[2 * i], this.places[2 * i + 1], 0, text, "#888"]));
    }
    for (const link of this.namesLinks ? this.links.keys() : []) {
      const i = 2 * Math.floor((this.first[link] + this.first[link + 1] - 2) / 2);
      const [x, y, nextX, nextY] = this.points.subarray(i, i + 4), angle = Math.atan2(nextY - y, nextX - x);
      const isLeftwards = nextX < x, aside = (this.widths[link] + 11) * this.twoWay[link] * pixel, name = this.links[link];
      const place = [0.55 * x + 0.45 * nextX + aside * Math.sin(angle), 0.55 * y + 0.45 * nextY - aside * Math.cos(angle)];
      names.push([...place, angle + Math.PI * isLeftwards, isLeftwards ? `← ${name}` : `${name} →`, "white"]);
    }
    const boxes = [], data = {x: [], y: [], angle: [], text: [], border_line_color: []};
    for (const name of names) {
      const [x, y, angle, text] = name, [cos, sin] = [Math.cos(angle), Math.sin(angle)].map(Math.abs);
      const long = 3.5 * text.length + 3, box = [x / pixel, y / pixel, long * cos + 8 * sin, long * sin + 8 * cos];
      if (boxes.some((other) => [0, 1].every((k) => Math.abs(other[k] - box[k]) < other[k + 2] + box[k + 2]))) continue;
      boxes.push(box);
      Object.values(data).forEach((column, k) => column.push(name[k]));
    }
    this.names.data = data;
  }

  // `flows` are those of the chosen classes.
  draw(flows) {
    const {sweep, state} = this, count = this.links.length;
    this.flows = flows;
    [this.flow, this.range] = [new Float64Array(count), new Float64Array(count)];
    for (const {at, width} of flows) {
      at[state.equilibrium].forEach((value, link) => (this.flow[link] += value));
      width.forEach((value, link) => (this.range[link] = Math.max(this.range[link], value)));
    }
    [this.mostFlow, this.mostRange] = [greatest(this.flow), greatest(this.range)];
    const differing = this.range.filter(Boolean).length, whose = flows.map((each) => each.name).join(" + ");
    const number = sweep.number(state.point, state.equilibrium);
    byId("network-title").textContent = differing
      ? `The equilibria found disagree on ${whole(differing)} of ${whole(count)} links` : `Flow of ${whose}`;
    byId("network-note").textContent = [
      `Width is the flow of ${whose}${sweep.count[state.point] > 1 || differing ? ` at equilibrium ${number}` : ""}.`,
      this.twoWay.includes(1) ? "Each direction keeps to its right." : "",
      this.isSchematic ? "The layout is schematic." : this.isCoarse ? "The lines are simplified." : "",
      "Scroll to zoom, and point at a link for its name.",
    ].join(" ");
    this.drawLinks();
  }

  // The offsets and widths are in pixels, so each zoom draws them again.
  drawLinks() {
    if (!this.flows) return;
    const {points, first, flow, range, mostFlow, mostRange} = this, {colours} = this.sweep;
    const pixel = (this.drawnPixel = this.pixel), zoom = Math.max(this.homePixel / pixel, 1);
    const widest = Math.max(6, Math.min(16, 90 * Math.sqrt(zoom / flow.length))), scale = widest / (mostFlow || 1);
    const strokes = {xs: [], ys: [], line_color: [], line_width: []}, alike = new Map();
    this.drawn = new Float64Array(points.length);
    this.widths = flow.map((value, link) => Math.max(scale * value, THINNEST, range[link] ? widest / 8 : 0));
    const isLoud = (link) => (mostRange ? range[link] : flow[link] > 0);
    for (const link of upTo(flow.length).sort((a, b) => isLoud(a) - isLoud(b))) {
      const loud = mostRange ? shade(colours.ranges, Math.sqrt(range[link] / mostRange)) : colours.flow;
      const colour = isLoud(link) ? loud : colours.agree, width = Math.round(4 * this.widths[link]) / 4;
      // Links that look alike share a line, broken by NaN: a few hundred lines draw far faster than a city's worth.
      let line = alike.get(colour + width);
      if (!line || line.x.length > 300) {
        alike.set(colour + width, (line = {x: [], y: []}));
        Object.values(strokes).forEach((column, k) => column.push([line.x, line.y, colour, width][k]));
      }
      const aside = this.twoWay[link] * (width / 2 + GAP) * pixel;
      for (let i = first[link]; i < first[link + 1]; i++) {
        line.x.push((this.drawn[2 * i] = points[2 * i] + aside * this.rights[2 * i]));
        line.y.push((this.drawn[2 * i + 1] = points[2 * i + 1] + aside * this.rights[2 * i + 1]));
      }
      line.x.push(NaN), line.y.push(NaN);
    }
    this.strokes.data = strokes;
    this.drawNames();
    this.drawLegend(scale);
  }

  drawLegend(scale) {
    const {mostFlow, mostRange, flows} = this, {colours} = this.sweep, legend = [];
    if (mostRange) {
      const label = `range of ${flows.length > 1 ? "a class's flow" : `the flow of ${flows[0].name}`}`;
      legend.push(colourBar(colours.ranges, label, (share) => share ** 2 * mostRange));
    }
    if (mostFlow) {
      const unit = 10 ** Math.floor(Math.log10(1.000001 * mostFlow));
      const top = unit * [5, 2, 1].find((step) => step * unit <= 1.000001 * mostFlow);
      for (const flow of [top, top / 5]) {
        legend.push(swatch(mostRange ? "#666" : colours.flow, `flow ${amount(flow)}`, scale * flow + 1e-3));
      }
    }
    if ((mostRange ? this.range : this.flow).includes(0)) {
      legend.push(swatch(colours.agree, mostRange ? "they agree" : "no flow", 3));
    }
    byId("network-legend").replaceChildren(...legend);
  }

  linkAt(x, y) {
    const {drawn, first, pixel} = this;
    let best, nearest = Infinity;
    for (let link = 0; drawn && link < this.links.length; link++) {
      for (let i = 2 * first[link]; i < 2 * first[link + 1] - 2; i += 2) {
        const east = drawn[i + 2] - drawn[i], north = drawn[i + 3] - drawn[i + 1];
        const across = x - drawn[i], up = y - drawn[i + 1];
        const share = Math.max(0, Math.min(1, (across * east + up * north) / (east * east + north * north || 1)));
        const distance = Math.hypot(across - share * east, up - share * north) / pixel - this.widths[link] / 2;
        if (distance < Math.min(nearest, NEAR)) [best, nearest] = [link, distance];
      }
    }
    return best;
  }

  ends(link) {
    return `${this.nodes[this.tail[link]]} → ${this.nodes[this.head[link]]}`;
  }

  describe(link) {
    if (link === undefined) return null;
    const lines = this.flows.map(({name, at, low, width}) => {
      const range = `; from ${amount(low[link], width[link])} to ${amount(low[link] + width[link], width[link])}`;
      return `${name}: ${flowInWords(at[this.state.equilibrium][link])}${width[link] ? range : ""}`;
    });
    return [`link ${this.links[link]}: ${this.ends(link)}`, ...lines];
  }
}

const flowInWords = (flow) => amount(Math.abs(flow) < 1e-9 ? 0 : flow);
