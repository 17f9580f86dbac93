// The numbers that payload.py packs, and the ways to look them up.

const ARRAYS = {i1: Int8Array, i4: Int32Array, f4: Float32Array, f8: Float64Array};

async function unpacked(value) {
  if (value === null || typeof value !== "object" || typeof value[0] === "string") return value;
  if (!value.packed) {
    await Promise.all(Object.keys(value).map(async (key) => (value[key] = await unpacked(value[key]))));
    return value;
  }
  const text = atob(value.bytes), deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const kind = ARRAYS[value.packed], size = kind.BYTES_PER_ELEMENT, count = planes.length / size;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < size; plane++) {
    for (let i = 0; i < count; i++) bytes[i * size + plane] = planes[plane * count + i];
  }
  return new kind(bytes.buffer);
}

const upTo = (count) => Array.from({length: count}, (_, i) => i);
const greatest = (values) => values.reduce((most, value) => (value > most ? value : most), -Infinity);
const least = (values) => values.reduce((lowest, value) => (value < lowest ? value : lowest), Infinity);

class Sweep {
  constructor(data) {
    Object.assign(this, data);
    this.strides = this.shape.map((_, dim) => this.shape.slice(dim + 1).reduce((a, b) => a * b, 1));
    this.firstRow = [0];
    for (const count of this.equilibria.shown) this.firstRow.push(this.firstRow.at(-1) + count);
    this.withFlows = new Map();
    let row = 0;
    this.flows.points.forEach((point, place) => {
      this.withFlows.set(point, {place, row});
      row += this.equilibria.shown[point];
    });
  }

  position(point, dim) {
    return Math.floor(point / this.strides[dim]) % this.shape[dim];
  }

  moved(point, dim, position) {
    return point + (position - this.position(point, dim)) * this.strides[dim];
  }

  value(point, parameter) {
    return parameter.values[this.position(point, parameter.dim)];
  }

  // By which Python knows the equilibrium in a column of the table.
  number(point, column) {
    return this.equilibria.numbers[this.firstRow[point] + column];
  }

  place(point) {
    return this.parameters.map((each) => `${each.name} = ${short(this.value(point, each))}`).join(", ");
  }

  // The Python that draws a static form, at a point apart from some dimensions.
  call(method, names, point, dims, options) {
    const held = this.parameters.filter((each) => !dims.includes(each.dim));
    const keyword = (each) => each.isSampled
      ? `sample=${this.samples[this.position(point, each.dim)]}`
      : each.keyword.join(Number(this.value(point, each).toPrecision(10)));
    const [first, rest] = [true, false].map((is) => new Set(held.filter((each) => each.isOption === is).map(keyword)));
    const dataset = first.size ? `ds.sel(${[...first].join(", ")}, method="nearest")` : "ds";
    return `${dataset}.mmeq.${method}(${[...names, ...rest, ...options].join(", ")})`;
  }

  // For a class, or for all if that is -1. A measure has no parts by class.
  quantity(measure, userClass) {
    const whole = this.series[measure], part = whole.byClass[userClass];
    const name = part && whole.name.replace("cost", () => `cost of ${this.classes[userClass].name}`);
    return part ? {...part, name, code: whole.code, isOfClass: true} : whole;
  }

  // For each class: the flows at each equilibrium, and their range. Null if the page has none for this point.
  flowsAt(point) {
    if (!this.withFlows.has(point)) return null;
    const {place, row} = this.withFlows.get(point), links = this.network.links.length, classes = this.classes.length;
    const part = (values, i, k) => values.subarray((i * classes + k) * links, (i * classes + k + 1) * links);
    return this.classes.map(({name}, k) => ({
      name,
      low: part(this.flows.low, place, k),
      width: part(this.flows.width, place, k),
      at: upTo(this.equilibria.shown[point]).map((i) => part(this.flows.flow, row + i, k)),
    }));
  }
}
