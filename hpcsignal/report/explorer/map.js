// The lights and queues of one moment. A junction keeps a size that can be read, at any zoom.

const SPACING_M = 7.5;
const LANE_M = 3.5;
const LANE_PX = [2, 4, 10]; // where junctions crowd; the least otherwise; and the most
// With more junctions than these in view, names and moving vehicles are left out; and then lights.
const MOST_NAMED = 40;
const MOST_LIT = 400;

class StreetMap {
  constructor(setting, traffic, ways) {
    Object.assign(this, { setting, traffic, ways, div: element("map") });
    this.side = setting.drives_on_left ? -1 : 1;
    this.roadOf = queueRoads(traffic.routes, setting.links.signal);
    this.real = realLayout(setting, this.roadOf);
  }

  // Show the whole of the map, or the whole sketch of a street.
  lay(way) {
    const ways = this.ways.filter(one => one.street === way.street);
    const layout = this.real ?? sketchedLayout(this.setting, this.roadOf, ways);
    const signalOf = ({ queues }) => Math.max(...queues.map(link => this.setting.links.signal[link]));
    const bySignal = groupedBy(layout.approaches, signalOf);
    bySignal.delete(-1);
    this.junctions = [...bySignal].map(([signal, approaches]) => {
      const ends = approaches.map(one => one.centre ?? one.line.at(-1));
      const centre = bounds([ends]).map(([least, most]) => (least + most) / 2);
      for (const approach of approaches) approach.inset = distance(centre, approach.line.at(-1));
      return { signal, centre, queues: approaches.flatMap(one => one.queues) };
    });
    this.layout = layout;
    this.street = way.street;
    const [xs, ys] = bounds(layout.roads);
    const { clientWidth, clientHeight } = this.div;
    const pixel = 1.12 * Math.max((xs[1] - xs[0]) / clientWidth, (ys[1] - ys[0]) / clientHeight);
    this.view = { centre: [xs, ys].map(([least, most]) => (least + most) / 2), pixel };
  }

  // Take the view that a drag or a scroll has left. `pixel` is the length that one stands for.
  follow() {
    const ranges = [this.div.layout.xaxis.range, this.div.layout.yaxis.range];
    const pixel = (ranges[0][1] - ranges[0][0]) / this.div.layout.width;
    this.view = { centre: ranges.map(([least, most]) => (least + most) / 2), pixel };
  }

  async draw(plan, way, second) {
    if (!this.layout || (!this.real && way.street !== this.street)) this.lay(way);
    const { centre, pixel } = this.view;
    this.size = { width: this.div.clientWidth, height: this.div.clientHeight };
    const junctions = this.junctions.filter(one => this.inView([one.centre], 1));
    const lit = junctions.length <= MOST_LIT;
    const crowded = junctions.length > MOST_NAMED;
    const lane_px = clamp((LANE_M * this.layout.unit) / pixel, LANE_PX[crowded ? 0 : 1], LANE_PX[2]);

    const scene = this.traffic.held(plan, second, second) && (await this.traffic.scene(plan, second, second));
    const { queues, moving } = scene ? scene.at(second) : { queues: new Map(), moving: [] };
    const traces = [...this.roads(way, lane_px), this.vehicles(crowded ? [] : moving, lane_px)];
    if (scene) traces.push(...this.stopLines(lit && (link => scene.colour(link, second)), queues, lane_px));
    traces.push(this.signals(junctions, queues, crowded, lane_px));
    element("map-note").textContent = this.note(plan, second, scene && queues, lit);
    const axis = (middle, px) => ({ type: "linear", range: [-0.5, 0.5].map(side => middle + side * px * pixel), visible: false });
    await plot(this.div, traces, {
      margin: { l: 0, r: 0, t: 0, b: 0 },
      plot_bgcolor: "#f7f7f7",
      xaxis: axis(centre[0], this.size.width),
      yaxis: axis(centre[1], this.size.height),
    });
  }

  // Say whether a line may cross the view, were that `reach` times as wide and high.
  inView(line, reach = 2) {
    const { centre, pixel } = this.view;
    const { width, height } = this.size;
    return [width, height].every((px, axis) => {
      const half = (reach * px * pixel) / 2;
      return line.some(point => point[axis] > centre[axis] - half) && line.some(point => point[axis] < centre[axis] + half);
    });
  }

  note(plan, second, queues, lit) {
    if (!queues) return "The page has no lights or queues for this plan at this time.";
    const waiting = [...queues.values()].reduce((sum, count) => sum + count, 0);
    const unplaced = this.real ? this.setting.signal_ids.length - this.junctions.length : 0;
    return [
      `Waiting in the whole network: ${waiting.toLocaleString("en")}.`,
      this.traffic.lacksEarlier(plan, second) ? "Vehicles that departed before the page's time are missing." : "",
      unplaced > 0 ? `Signals with no place or no traffic, and so not drawn: ${unplaced}.` : "",
      lit ? "" : "Zoom in for the lights.",
      this.layout.note,
    ].join(" ");
  }

  roads(way, lane_px) {
    const all = new Strokes("roads", "#c4c4c4", 1);
    const chosen = new Strokes("street", "#cfe3f1", 7);
    for (const line of this.layout.roads) {
      if (this.inView(line, 3) && lengthOf(line) > 2 * lane_px * this.view.pixel) all.add(...line);
    }
    for (const link of way.links) chosen.add(...(this.layout.shapes[link] ?? []));
    return [chosen.trace, all.trace];
  }

  vehicles(moving, lane_px) {
    const { shapes } = this.layout;
    const dots = new Strokes("moving", this.setting.colours.blue, 0.6 * lane_px);
    const length = 0.7 * lane_px * this.view.pixel;
    const right = this.side * 0.4 * lane_px * this.view.pixel;
    for (const [link, progress] of moving) {
      if (!shapes[link] || !this.inView(shapes[link])) continue;
      const back = (1 - progress) * lengthOf(shapes[link]);
      dots.add(pointOn(shapes[link], back, right), pointOn(shapes[link], back + length, right));
    }
    return dots.trace;
  }

  // Each queue has a lane of its own, with its light at the head if there is a `colourOf`.
  stopLines(colourOf, queues, lane_px) {
    const { colours, links } = this.setting;
    const { approaches, unit } = this.layout;
    const lane = lane_px * this.view.pixel;
    const lights = lightStrokes(colours, [1, 0.8, 0.6].map(share => share * lane_px));
    const bars = new Strokes("queues", colours.ink, 0.65 * lane_px);
    for (const { line, queues: own, inset = Infinity } of approaches) {
      const head = Math.max(3.2 * lane - inset, 0);
      own.forEach((link, number) => {
        const right = this.side * lane * (number + (inset < lane ? 0.6 : 0.3));
        const point = back => pointOn(line, back, right);
        const tail = head + (links.signal[link] >= 0 ? 1.6 * lane : 0);
        if (colourOf && links.signal[link] >= 0 && this.inView(line)) {
          lights[colourOf(link)].add(point(head), point(tail));
        }
        if (!queues.has(link)) return;
        const length = (queues.get(link) * SPACING_M * unit) / Math.max(links.lanes[link], 1);
        const pieces = line.length > 2 ? 8 : 1; // so as to follow its bends
        bars.add(...Array.from({ length: pieces + 1 }, (_, at) => point(tail + (length * at) / pieces)));
      });
    }
    return [bars.trace, ...lights.map(one => one.trace)];
  }

  // The signals' names, and what pointing at one tells.
  signals(junctions, queues, crowded, lane_px) {
    const { signal_ids, links } = this.setting;
    const told = ({ signal, queues: own }) => {
      const waiting = own.filter(link => queues.has(link));
      const lines = waiting.map(link => `${asText(links.ids[link])}: ${queues.get(link)} waiting`);
      return [`<b>${asText(signal_ids[signal])}</b>`, ...lines].join("<br>");
    };
    return {
      name: "signals",
      x: junctions.map(one => one.centre[0]),
      y: junctions.map(one => one.centre[1]),
      customdata: junctions.map(one => one.signal),
      mode: crowded ? "markers" : "markers+text",
      marker: { size: 7 * lane_px, color: "rgba(0, 0, 0, 0)" },
      text: junctions.map(one => asText(shortened(signal_ids[one.signal]))),
      textposition: "top right",
      hovertext: junctions.map(told),
      hoverinfo: "text",
      hoverlabel: { bgcolor: "#fff" },
    };
  }
}
