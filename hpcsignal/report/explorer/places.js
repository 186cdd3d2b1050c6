// Where the map puts things: at the scenario's coordinates, or without any, along one street.
//
// A layout has `roads`, which are lines; `shapes`, a line for each link that vehicles are drawn on;
// and `approaches`. An approach has a `line` that ends at its stop line, and its `queues`, by link,
// from the middle of the road outwards. `unit` is the length of a metre.

const USUAL_SPEED_MPS = 13;

const distance = ([x, y], [otherX, otherY]) => Math.hypot(otherX - x, otherY - y);
const lengthOf = line => line.slice(1).reduce((sum, point, at) => sum + distance(line[at], point), 0);
const metresOf = (links, link) => links.length_m[link] || USUAL_SPEED_MPS * Math.max(links.free_flow_s[link], 1);
const heading = line => Math.atan2(line.at(-1)[1] - line.at(-2)[1], line.at(-1)[0] - line.at(-2)[0]);

// Return the point that lies some way `back` from a line's end, and some way to its `right`.
// The line goes straight on beyond its start.
function pointOn(line, back, right = 0) {
  let end = line.length - 1;
  for (; end > 1 && back > distance(line[end - 1], line[end]); end--) back -= distance(line[end - 1], line[end]);
  const length = distance(line[end - 1], line[end]);
  const [alongX, alongY] = [0, 1].map(axis => (line[end][axis] - line[end - 1][axis]) / length);
  return [line[end][0] - back * alongX + right * alongY, line[end][1] - back * alongY - right * alongX];
}

// Return, for each link that has a queue, the road on which that stands and the link after it.
function queueRoads(routes, signalOf) {
  const found = new Map();
  routes.counts.forEach((count, route) => {
    const start = routes.first[route];
    for (let place = start; place < start + count; place++) {
      const link = routes.links[place];
      if (routes.queue[place] !== link || (found.get(link)?.road ?? link) !== link) continue;
      let from = Math.max(place - 1, start);
      while (signalOf[link] >= 0 && from > start && routes.queue[from - 1] === link) from--;
      found.set(link, { road: routes.links[from], onward: routes.links[Math.min(place + 1, start + count - 1)] });
    }
  });
  return found;
}

function groupedBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return groups;
}

// Return the layout at the scenario's own coordinates, or null if it has too few.
function realLayout(setting, roadOf) {
  const { links } = setting;
  const distinct = line => line?.filter((point, at) => !at || distance(line[at - 1], point) > 0);
  let shapes = links.shape.map(distinct).map(line => (line?.length > 1 ? line : null));
  const [width, height] = bounds(shapes.filter(Boolean)).map(([least, most]) => most - least);
  const isCompact = Math.max(width, height) < 3 * Math.min(width, height);
  const turned = !isCompact && height > width;
  if (turned) shapes = shapes.map(line => line && line.map(([x, y]) => [y, -x]));

  const side = setting.drives_on_left ? -1 : 1;
  const approaches = [];
  for (const [road, queues] of groupedBy(roadOf.keys(), link => roadOf.get(link).road)) {
    if (!shapes[road]) continue;
    const turn = link => {
      const onward = shapes[roadOf.get(link).onward];
      const angle = onward ? heading(onward.slice(0, 2)) - heading(shapes[road]) : 0;
      return side * Math.atan2(Math.sin(angle), Math.cos(angle));
    };
    const onRoad = queues.filter(link => link !== road).sort((one, other) => turn(other) - turn(one));
    if (onRoad.length) approaches.push({ line: shapes[road], queues: onRoad });
    if (queues.includes(road)) {
      // Vehicles that start on this link wait before it.
      const [start, next] = shapes[road];
      approaches.push({ line: [start.map((at, axis) => at - (next[axis] - at) / 10), start], queues: [road] });
    }
  }
  const hasLights = approaches.some(({ queues }) => queues.some(link => links.signal[link] >= 0));
  if (!approaches.length || (setting.signal_ids.length && !hasLights)) return null;
  const units = Float64Array.from(shapes.flatMap((line, link) => (line ? [lengthOf(line) / metresOf(links, link)] : [])));
  const unit = units.sort()[units.length >> 1];
  const note = turned ? "North is to the right." : "";
  return { roads: shapes.filter(Boolean), shapes, approaches, unit, note, isCompact };
}

// Lay a street's signals evenly in a row. Approaches that are not its own come from above and below in turn.
function sketchedLayout(setting, roadOf, [there, back]) {
  const { signal } = setting.links;
  const length = there.links.reduce((sum, link) => sum + metresOf(setting.links, link), 0);
  const arm = length / (there.stations.length + 1) / 2;
  const xOf = new Map(there.stations.map((stop, number) => [stop.signal, 2 * arm * (number + 1)]));
  const directionOf = new Map();
  for (const stop of back?.stops ?? []) directionOf.set(roadOf.get(stop.link)?.road, [1, 0]);
  for (const stop of there.stops) directionOf.set(roadOf.get(stop.link)?.road, [-1, 0]);
  const roads = [[[0, 0], [length, 0]]];
  const approaches = [];
  for (const [own, stopLines] of groupedBy(roadOf.keys(), link => signal[link])) {
    if (!xOf.has(own)) continue;
    const taken = new Set();
    let others = 0;
    for (const [road, queues] of groupedBy(stopLines, link => roadOf.get(link).road)) {
      let direction = directionOf.get(road);
      if (!direction || taken.has(direction[0])) {
        const angle = Math.PI * (0.5 + others + [0, 0.25, -0.25, 0.125, -0.125][(others >> 1) % 5]);
        direction = [Math.cos(angle), Math.sin(angle)];
        others++;
      }
      taken.add(direction[0]);
      const from = away => [xOf.get(own) + away * direction[0], away * direction[1]];
      roads.push([from(arm), from(0)]);
      approaches.push({ line: [from(arm), from(Math.min(10, arm / 4))], queues, centre: from(0) });
    }
  }
  const note = "The scenario has no coordinates, so this is a sketch of the chosen street.";
  return { roads, shapes: [], approaches, unit: 1, note };
}

// Return the least and the most of x, and of y.
function bounds(lines) {
  return [0, 1].map(axis =>
    lines.flat().reduce(([least, most], point) => [Math.min(least, point[axis]), Math.max(most, point[axis])], [Infinity, -Infinity]),
  );
}
