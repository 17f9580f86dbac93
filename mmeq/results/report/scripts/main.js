// Ties the panels to one choice of point, equilibrium, measure and class.

async function explore() {
  Bokeh.logger.set_level("warn");
  const sweep = new Sweep(await unpacked(JSON.parse(byId("data").textContent)));
  const state = {point: sweep.start, equilibrium: 0, measure: 0, userClass: -1};
  byId("explorer").hidden = false;
  byId("map-panel").hidden = !sweep.parameters.length;
  const map = sweep.parameters.length ? new ParameterMap(sweep, state, choosePoint) : null;
  const network = new NetworkMap(sweep, state), links = new LinkTable(network);

  function choosePoint(point) {
    Object.assign(state, {point, equilibrium: 0});
    map.follow();
    drawPoint();
  }

  function drawPoint() {
    const flows = sweep.flowsAt(state.point)?.filter((_, k) => state.userClass < 0 || k === state.userClass);
    const listed = flows && linkRows(flows, state.equilibrium);
    drawEquilibria(sweep, state, listed?.rows, (equilibrium) => ((state.equilibrium = equilibrium), drawPoint()));
    // They keep their room, so that the page does not jump and the network keeps its zoom.
    for (const id of ["network-panel", "links-panel"]) byId(id).classList.toggle("absent", !flows);
    if (!flows) return;
    network.draw(flows);
    links.draw(listed);
    const words = [], number = sweep.number(state.point, state.equilibrium);
    if (number) words.push(`equilibrium=${number}`);
    if (state.userClass >= 0) words.push(`user_class=${sweep.classes[state.userClass].code}`);
    byId("network-call").textContent = sweep.call("plot_network", [], state.point, [], words);
  }

  const set = (key) => (value) => ((state[key] = value), map?.draw(), drawPoint());
  const named = (entries) => entries.map((each, i) => [i, each.name]);
  byId("menus").append(
    map ? menu("Measure", named(sweep.series), 0, set("measure")) : "",
    sweep.classes.length > 1 ? menu("Class", [[-1, "all classes"], ...named(sweep.classes)], -1, set("userClass")) : "");
  await Promise.all([map?.draw(), network.show()]);
  drawPoint();
  await painted();
  byId("explorer").dataset.ready = performance.now().toFixed();
}

explore().catch((error) => {
  byId("explorer").replaceWith(element("p", {}, `This browser cannot show the interactive part: ${error.message}`));
  throw error;
});
