// The page's state, and its controls.

const SHORTEST_VIEW_S = 20;
const FRAME_MS = 80;

class Explorer {
  constructor(setting, traffic) {
    this.setting = setting;
    this.clock = new Clock(setting);
    this.ways = setting.ways.map(way => new Way(setting, way));
    this.diagram = new Diagram(setting, this.clock, traffic);
    this.map = new StreetMap(setting, traffic, this.ways);
    this.plan = document.querySelector("#plans :checked").value;
    this.way = this.ways[0];
    this.view_s = setting.stretch_s;
    this.second = Math.floor((this.view_s[0] + this.view_s[1]) / 2);
    this.stale = new Set();
    this.playing = null; // the timer, while it plays
  }

  async open() {
    element("way").append(...this.ways.map((way, number) => new Option(way.title, number)));
    // Only a long and narrow map fits under the diagram.
    element("panes").classList.toggle("abreast", this.map.real?.isCompact ?? false);
    await this.redraw("overview", "diagram", "map");
    this.listen();
  }

  listen() {
    const on = (id, event, then) => element(id).addEventListener(event, then);
    const [overview, diagram, map] = ["overview", "diagram", "map"].map(element);
    on("plans", "change", event => {
      this.plan = event.target.value;
      this.redraw("overview", "diagram", "map");
    });
    on("way", "change", event => this.choose(this.ways[event.target.value]));
    on("closer", "click", () => this.centre(this.second, this.length_s / 3));
    on("wider", "click", () => this.centre(this.second, this.length_s * 3));
    on("whole", "click", () => this.look(0, this.setting.horizon_s));
    on("time", "input", event => this.go(+event.target.value));
    on("play", "click", () => (this.playing ? this.pause() : this.play()));
    on("fit", "click", () => {
      this.map.lay(this.way);
      this.redraw("map");
    });
    onClickedSecond(overview, second => this.go(Math.floor(second), true));
    onClickedSecond(diagram, second => this.go(Math.floor(second)));
    diagram.on("plotly_relayout", () => {
      this.diagram.follow();
      this.look(...diagram.layout.xaxis.range);
    });
    on("diagram", "wheel", event => {
      if (!this.diagram.zoomAlong(event)) return;
      event.preventDefault();
      this.redraw("diagram");
    });
    map.on("plotly_relayout", () => {
      this.map.follow();
      this.redraw("map");
    });
    map.on("plotly_click", ({ points: [{ customdata: signal }] }) => this.chooseThrough(signal));
    // A frame that is drawn during a drag or a scroll would undo it.
    for (const event of ["pointerdown", "wheel"]) {
      const hold = () => (this.held_ms = event === "wheel" ? performance.now() + 300 : Infinity);
      for (const div of [diagram, map]) div.addEventListener(event, hold, { capture: true, passive: true });
    }
    for (const event of ["pointerup", "pointercancel"]) addEventListener(event, () => (this.held_ms = 0), true);
    // A frame changes with the window, and when a note takes another line.
    const watcher = new ResizeObserver(() => {
      const resized = ({ layout, clientWidth, clientHeight }) => layout.width !== clientWidth || layout.height !== clientHeight;
      this.redraw(...[overview, diagram, map].filter(resized).map(div => div.id));
    });
    for (const div of [overview, diagram, map]) watcher.observe(div);
  }

  get length_s() {
    return this.view_s[1] - this.view_s[0];
  }

  choose(way) {
    this.way = way;
    element("way").value = this.ways.indexOf(way);
    this.redraw("diagram", "map");
  }

  // Each click on a signal takes the next of the ways through it.
  chooseThrough(signal) {
    const through = this.ways.filter(way => way.stops.some(stop => stop.signal === signal));
    if (through.length) this.choose(through[(through.indexOf(this.way) + 1) % through.length]);
  }

  // Show some seconds in the diagram. The map's moment stays among them.
  look(from_s, to_s) {
    const { horizon_s } = this.setting;
    const length_s = Math.min(Math.max(to_s - from_s, SHORTEST_VIEW_S), horizon_s);
    const first_s = clamp((from_s + to_s - length_s) / 2, 0, horizon_s - length_s);
    this.view_s = [first_s, first_s + length_s];
    if (!this.inView(this.second)) this.second = Math.floor(first_s + length_s / 2);
    this.redraw("diagram", "map");
  }

  centre(second, length_s) {
    this.look(second - length_s / 2, second + length_s / 2);
  }

  inView(second) {
    return second >= this.view_s[0] && second < this.view_s[1];
  }

  // Move the map's moment. The diagram follows it.
  go(second, centred = false) {
    this.second = clamp(second, 0, this.setting.horizon_s - 1);
    if (centred || !this.inView(this.second)) {
      const ahead_s = this.playing && !centred ? 0.45 * this.length_s : 0;
      this.centre(this.second + ahead_s, this.length_s);
    } else {
      this.redraw("map");
    }
  }

  play() {
    const last_s = this.setting.horizon_s - 1;
    if (this.second >= last_s) this.go(0);
    let then_ms = performance.now();
    this.playing = setInterval(() => {
      if (this.drawing) return;
      const now_ms = performance.now();
      // A page that was hidden, or a frame that was slow, skips no more than a second's play.
      const passed_s = Math.min((now_ms - then_ms) / 1000, 1);
      then_ms = now_ms;
      if (now_ms < this.held_ms) return;
      this.go(this.second + passed_s * element("speed").value);
      if (this.second >= last_s) this.pause();
    }, FRAME_MS);
    element("play").textContent = "Pause";
  }

  pause() {
    clearInterval(this.playing);
    this.playing = null;
    element("play").textContent = "Play";
  }

  // Draw one plot at a time. Changes that come meanwhile are drawn together.
  async redraw(...plots) {
    for (const name of plots) this.stale.add(name);
    if (this.drawing) return;
    this.drawing = true;
    document.body.ariaBusy = true;
    try {
      while (this.stale.size) {
        if (this.stale.delete("overview")) await drawOverview(this.setting, this.clock, this.plan);
        if (this.stale.delete("map")) await this.map.draw(this.plan, this.way, this.second);
        if (this.stale.delete("diagram")) await this.diagram.draw(this.plan, this.way, this.view_s);
      }
      mark("window", element("overview"), ...this.view_s);
      mark("cursor", element("diagram"), this.second, this.second);
      element("clock").textContent = this.clock.text(this.second, true);
      element("time").value = Math.floor(this.second);
    } catch (error) {
      showFault(error);
    }
    this.drawing = false;
    document.body.ariaBusy = false;
  }
}

function showFault(error) {
  element("fault").textContent = `This page could not be drawn: ${error}. It needs a browser of 2023 or later.`;
  element("fault").hidden = false;
  console.error(error);
}

async function start() {
  const data = JSON.parse(element("data").textContent);
  const [library, text] = await Promise.all([data.library, data.setting].map(unpackText));
  document.head.append(Object.assign(document.createElement("script"), { textContent: library }));
  const setting = JSON.parse(text);
  await new Explorer(setting, await Traffic.unpacked(setting, data.traffic)).open();
}

start().catch(showFault);
