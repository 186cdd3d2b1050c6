// What the three plots share.

const LIGHTS = ["red", "yellow", "green"]; // in the order of a link's colours
const LONGEST_LABEL = 28;

const element = id => document.getElementById(id);
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

// Plotly calls this as it starts; see library.py. It has lines built in, so heat maps are all we lack.
globalThis.neededCharts = loaders => {
  const charts = [];
  for (const load of loaders) if (charts.at(-1)?.name !== "heatmap") charts.push(load());
  return charts;
};

// Plotly reads some HTML tags in any text, so users' ids go through this.
function asText(id) {
  return id.replace(/[&<>]/g, letter => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[letter]);
}

function shortened(id) {
  const letters = [...id];
  return letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…` : id;
}

// Many strokes as one trace, which is far quicker than one each.
class Strokes {
  constructor(name, color, width) {
    const line = { color, width, simplify: false };
    this.trace = { name, x: [], y: [], type: "scatter", mode: "lines", line, hoverinfo: "skip" };
  }

  to(x, y) {
    this.trace.x.push(x);
    this.trace.y.push(y);
  }

  lift() {
    this.to(null, null);
  }

  add(...points) {
    for (const [x, y] of points) this.to(x, y);
    this.lift();
  }
}

// Colour never carries a meaning alone: red is the widest light, and green the thinnest.
function lightStrokes(colours, widths) {
  return LIGHTS.map((name, at) => new Strokes(name, colours[name], widths[at]));
}

function plot(div, traces, layout) {
  const common = {
    width: div.parentElement.clientWidth,
    height: div.parentElement.clientHeight,
    font: { family: "system-ui, sans-serif", size: 11 },
    showlegend: false,
    dragmode: "pan",
    hovermode: "closest",
  };
  const config = { displayModeBar: false, scrollZoom: true, doubleClick: false, showTips: false };
  return Plotly.react(div, traces, { ...common, ...layout }, config);
}

// Return how far from a plot's left edge a second lies, in pixels.
function pixelOf(div, second) {
  const { width, margin, xaxis } = div.layout;
  const [from_s, to_s] = xaxis.range;
  return margin.l + ((second - from_s) / (to_s - from_s)) * (width - margin.l - margin.r);
}

// Call `then` with the second under each click. The end of a drag is no click.
function onClickedSecond(div, then) {
  let down_px = 0;
  div.addEventListener("pointerdown", event => (down_px = event.clientX), true);
  div.addEventListener("click", event => {
    const [from_s, to_s] = div.layout.xaxis.range;
    const left_px = div.getBoundingClientRect().left + pixelOf(div, from_s);
    const share = (event.clientX - left_px) / (pixelOf(div, to_s) - pixelOf(div, from_s));
    const dragged = Math.abs(event.clientX - down_px) > 4;
    if (!dragged && share >= 0 && share <= 1) then(from_s + share * (to_s - from_s));
  });
}

// Lay an element over some seconds of a plot. Moving it costs no drawing.
function mark(id, div, from_s, to_s) {
  const { margin } = div.layout;
  const left_px = pixelOf(div, from_s);
  const sides = { left: left_px, width: pixelOf(div, to_s) - left_px, top: margin.t, bottom: margin.b };
  for (const [side, px] of Object.entries(sides)) element(id).style[side] = `${px}px`;
}
