// The time-space diagram of one direction of a street.

const LONGEST_DETAIL_S = 3600; // beyond this, single lights are under a few pixels wide
const MOST_STROKES = 8000; // in view; beyond this, lines would merge
const LABEL_PX = 10;
const DIAGRAM_MARGIN = { r: 70, t: 4, b: 38, autoexpand: false };

// One direction of a street. Its stops are its stop lines, and its stations the first of each signal.
class Way {
  constructor(setting, { street, links, at }) {
    Object.assign(this, { street, links, at });
    this.position = new Int32Array(setting.links.ids.length).fill(-1);
    links.forEach((link, position) => (this.position[link] = position));
    this.stops = links
      .map((link, position) => ({ link, at: at[position], signal: setting.links.signal[link] }))
      .filter(stop => stop.signal >= 0);
    this.stations = this.stops.filter((stop, number) => stop.signal !== this.stops[number - 1]?.signal);
    const names = this.stations.map(stop => shortened(setting.signal_ids[stop.signal]));
    const [first, last] = [links[0], links.at(-1)].map(link => shortened(setting.links.ids[link]));
    this.title = names.length > 1 ? `${names[0]} to ${names.at(-1)}, ${names.length} signals` : `${first} to ${last}`;
    this.whole = [-0.02, 1.02].map(share => share * (at.at(-1) || 1));
    this.margin_px = 24 + 7 * Math.max(4, ...names.map(name => name.length));
  }
}

class Diagram {
  constructor(setting, clock, traffic) {
    Object.assign(this, { setting, clock, traffic, div: element("diagram") });
  }

  async draw(plan, way, [from_s, to_s]) {
    const held = this.traffic.held(plan, from_s, to_s);
    const detailed = held && to_s - from_s <= LONGEST_DETAIL_S;
    const { traces, note } = await (detailed ? this.details(plan, way, held) : this.means(plan, way));
    const advice = held ? "Zoom in for vehicles and lights." : "The page has no single vehicles for this plan here.";
    element("diagram-note").textContent = detailed ? note : `${note} ${advice}`;
    const title = { text: this.setting.clock_title, font: { size: 11 }, standoff: 4 };
    await plot(this.div, traces, {
      margin: { l: way.margin_px, ...DIAGRAM_MARGIN },
      xaxis: { ...this.clock.axis([from_s, to_s], this.div.clientWidth - way.margin_px - DIAGRAM_MARGIN.r), title },
      yaxis: this.spaceAxis(way),
    });
  }

  get height_px() {
    return this.div.clientHeight - DIAGRAM_MARGIN.t - DIAGRAM_MARGIN.b;
  }

  // Take the stretch of street that a drag or a scroll has left.
  follow() {
    this.along = [...this.div.layout.yaxis.range];
  }

  // A scroll over the signals' names zooms along the street. Say whether this was one.
  zoomAlong({ clientX, clientY, deltaY }) {
    const { left, top } = this.div.getBoundingClientRect();
    if (clientX - left > this.way.margin_px) return false;
    const [from, to] = this.along;
    const pointed = to - ((to - from) * (clientY - top - DIAGRAM_MARGIN.t)) / this.height_px;
    this.along = this.along.map(at => pointed + (at - pointed) * 1.2 ** Math.sign(deltaY));
    return true;
  }

  // While the whole street is in view, only time pans and zooms. Names that would overlap are left out.
  spaceAxis(way) {
    const [start, end] = way.whole;
    const [from, to] = way === this.way ? this.along : way.whole;
    const isWhole = to - from > 0.999 * (end - start);
    const first = clamp(from, start, end - (to - from));
    const range = isWhole ? way.whole : [first, first + to - from];
    Object.assign(this, { way, along: range });
    const gap = (LABEL_PX * (range[1] - range[0])) / this.height_px;
    const named = [];
    for (const stop of way.stations) if (!(stop.at - named.at(-1)?.at < gap)) named.push(stop);
    return {
      type: "linear",
      range: [...range],
      fixedrange: isWhole,
      tickvals: named.map(stop => stop.at),
      ticktext: named.map(stop => asText(shortened(this.setting.signal_ids[stop.signal]))),
      showgrid: false,
      zeroline: false,
    };
  }

  // Draw lights and vehicles, a little beyond both ends too, ready for a drag.
  async details(plan, way, [from_s, to_s]) {
    const spare_s = (to_s - from_s) / 2;
    const drawn_s = this.traffic.held(plan, Math.floor(from_s - spare_s), Math.ceil(to_s + spare_s));
    const scene = await this.traffic.scene(plan, ...drawn_s);
    let strokes = 0;
    this.eachStroke(scene, way, [from_s, to_s], 1, () => strokes++);
    const every = 1 + Math.floor(strokes / MOST_STROKES);
    const which = every > 1 ? `One vehicle in ${every} is drawn.` : "Each line is a vehicle.";
    return {
      traces: [...this.lights(scene, way, drawn_s), this.vehicles(scene, way, drawn_s, every)],
      note: `${which} It waits where its line is level.`,
    };
  }

  // Call `each` for the drives along the way's links: where, and when they start, arrive and leave.
  eachStroke(scene, way, [from_s, to_s], every, each) {
    for (const quarter of scene.quarters.values()) {
      const { enter_s, routes } = quarter;
      quarter.eachVehicle(from_s, to_s, (vehicle, start, end, shift) => {
        if ((quarter.firstVehicle + vehicle) % every) return;
        let last = -2;
        for (let visit = start; visit < end && enter_s[visit] < to_s; visit++) {
          const position = way.position[routes.links[visit + shift]];
          const arrive_s = enter_s[visit] + routes.travel_s[visit + shift];
          const leave_s = visit + 1 < end ? Math.max(enter_s[visit + 1], arrive_s) : arrive_s;
          const seen = position >= 0 && leave_s >= from_s;
          if (seen) each(position, position === last + 1, enter_s[visit], arrive_s, leave_s);
          last = seen ? position : -2;
        }
      });
    }
  }

  vehicles(scene, way, span_s, every) {
    const lines = new Strokes("vehicles", this.setting.colours.blue, 0.6);
    this.eachStroke(scene, way, span_s, every, (position, goesOn, enter_s, arrive_s, leave_s) => {
      if (!goesOn) {
        lines.lift();
        lines.to(enter_s, way.at[position]);
      }
      lines.to(arrive_s, way.at[position + 1]);
      if (leave_s > arrive_s) lines.to(leave_s, way.at[position + 1]);
    });
    return lines.trace;
  }

  lights(scene, way, [from_s, to_s]) {
    const [low, high] = way === this.way ? this.along : way.whole;
    const seen = way.stops.filter(({ at }) => at >= low && at <= high).length;
    const red_px = clamp((0.3 * this.height_px) / seen, 2, 5);
    const bars = lightStrokes(this.setting.colours, [red_px, 0.6 * red_px, 0.25 * red_px]);
    for (const { link, at } of way.stops) {
      let since_s = from_s;
      for (let second = from_s + 1; second <= to_s; second++) {
        const colour = scene.colour(link, since_s);
        if (second < to_s && scene.colour(link, second) === colour) continue;
        bars[colour].add([since_s, at], [second, at]);
        since_s = second;
      }
    }
    return bars.map(one => one.trace);
  }

  // From afar, each signal is a band that shows its mean delay. All plans have one scale.
  async means(plan, way) {
    const { cell_s, cell_signals, horizon_s, signal_ids } = this.setting;
    const note = "Each signal's mean delay, over all its approaches.";
    if (!way.stations.length) return { traces: [], note: "This route has no signal." };
    const times = [...Array(Math.ceil(horizon_s / cell_s)).keys()];
    this.cells ??= new Map(
      await Promise.all(
        Object.entries(this.setting.plans).map(async ([name, one]) => [name, await unpackNumbers(one.cells)]),
      ),
    );
    const rows = cells =>
      way.stations.map(({ signal }) => {
        const column = cell_signals.indexOf(signal);
        return times.map(time => cells[time * cell_signals.length + column]).map(cell => (cell ? (cell - 1) / 10 : null));
      });
    const all = Float32Array.from([...this.cells.values()].flatMap(cells => rows(cells).flat()).filter(Boolean)).sort();
    const z = rows(this.cells.get(plan));
    const starts = times.map(time => this.clock.text(time * cell_s));
    const text = way.stations.map(({ signal }, row) =>
      z[row].map((mean_s, time) => `${asText(signal_ids[signal])}, from ${starts[time]}: ${mean_s} s`),
    );
    const between = way.stations.slice(1).map((stop, number) => (stop.at + way.stations[number].at) / 2);
    const bands = {
      name: "mean delay",
      type: "heatmap",
      x: [...times.map(time => time * cell_s), horizon_s],
      y: [0, ...between, way.at.at(-1) || 1],
      z,
      text,
      hoverinfo: "text",
      hoverongaps: false,
      zmin: 0,
      zmax: Math.max(all[Math.floor(0.99 * all.length)] ?? 1, 1),
      colorscale: [[0, "#ffffcc"], [0.25, "#fed976"], [0.5, "#fd8d3c"], [0.75, "#e31a1c"], [1, "#800026"]],
      colorbar: { thickness: 10, xpad: 4, x: 1, outlinewidth: 0, ticksuffix: " s" },
    };
    return { traces: [bands], note };
  }
}
