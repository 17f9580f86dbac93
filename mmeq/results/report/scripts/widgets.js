// What the panels share. Text enters the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const short = (value) => String(Number(value.toPrecision(6)));
const whole = (count) => count.toLocaleString("en-US");

// With five digits, and with more if those would hide a difference as small as `beside`.
function amount(value, beside = 0) {
  if (!Number.isFinite(value)) return "–";
  if (Math.abs(value) < 1e-9 * beside || !value) return "0";
  let decimals = 4 - Math.floor(Math.log10(Math.abs(value)));
  if (beside > 0) decimals = Math.max(decimals, 1 - Math.floor(Math.log10(beside)));
  if (decimals > 12 || Math.abs(value) >= 1e15) return value.toPrecision(5);
  return value.toLocaleString("en-US", {maximumFractionDigits: Math.max(decimals, 0)});
}

const rough = (value) => amount(Number(value.toPrecision(3)));

function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

// Nothing, if there is no choice. The options are pairs of a value and its label.
function menu(label, options, chosen, onChange) {
  if (options.length < 2) return "";
  const select = element("select", {}, ...options.map(([, text]) => element("option", {}, text)));
  select.setAttribute("aria-label", label);
  select.selectedIndex = options.findIndex(([value]) => value === chosen);
  select.onchange = () => onChange(options[select.selectedIndex][0]);
  return element("label", {}, `${label} `, select);
}

function swatch(colour, label, height = 12) {
  const patch = element("i");
  Object.assign(patch.style, {background: colour, height: `${height}px`, width: height === 12 ? "12px" : "26px"});
  return element("span", {}, patch, label);
}

// `valueAt` gives the value at a share of the bar's length.
function colourBar(colours, label, valueAt) {
  const bar = element("div", {className: "bar"});
  bar.style.background = `linear-gradient(to right, ${colours.join(",")})`;
  const ticks = [0, 0.5, 1].map((share) => element("span", {}, rough(valueAt(share))));
  return element("div", {className: "scale"}, label, bar, element("div", {className: "ticks"}, ...ticks));
}

const shade = (colours, share) => colours[Math.min(Math.floor(share * colours.length), colours.length - 1)];

let pointer = null;
addEventListener("pointermove", (event) => (pointer = event), {capture: true});  // before Bokeh sees it

// A Bokeh figure in a box of the page. `describe` gives the lines of the tooltip at a place, or nothing.
function newFigure(box, options, describe) {
  const figure = Bokeh.Plotting.figure({sizing_mode: "stretch_width", toolbar_location: "right", ...options});
  figure.toolbar.logo = null;
  const tooltip = byId("tooltip");
  box.onpointerleave = () => (tooltip.hidden = true);
  figure.on_event("mousemove", ({x, y}) => {
    const lines = pointer && box.matches(":hover") && describe(x, y);
    tooltip.hidden = !lines;
    if (!lines) return;
    tooltip.replaceChildren(...lines.map((line) => element("div", {}, line)));
    const {clientWidth, clientHeight} = document.documentElement, {clientX, clientY} = pointer;
    const top = clientY + 16 + tooltip.offsetHeight > clientHeight ? clientY - 16 - tooltip.offsetHeight : clientY + 16;
    const left = Math.max(0, Math.min(clientX + 16, clientWidth - tooltip.offsetWidth - 4));
    Object.assign(tooltip.style, {left: `${left}px`, top: `${top}px`});
  });
  return figure;
}

const painted = () => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
const columns = (data) => new Bokeh.ColumnDataSource({data});
const fields = (...names) => Object.fromEntries(names.map((name) => [name, {field: name}]));
