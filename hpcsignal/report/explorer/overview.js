// Demand, and each plan's delay, over the whole horizon.

const OVERVIEW_MARGIN = { l: 50, r: 50, t: 20, b: 24 };

function drawOverview(setting, clock, chosen) {
  const div = element("overview");
  const { colours, horizon_s, interval_s, departures } = setting;
  const x = [...departures.keys()].map(number => number * interval_s).concat(horizon_s);
  const steps = (name, values, line) => ({
    name,
    x,
    y: [...values, values.at(-1)],
    mode: "lines",
    line: { shape: "hv", ...line },
    hoverinfo: "skip",
  });
  const demand = { ...steps("Demand", departures, { width: 0 }), fill: "tozeroy", fillcolor: "#e4e4e4" };
  const dashes = ["solid", "dot", "dash", "dashdot", "longdash"];
  const delays = Object.entries(setting.plans).map(([name, plan], number) => {
    const line = { color: "#555", width: 1, dash: dashes[number % dashes.length] };
    if (name === chosen) Object.assign(line, { color: colours.blue, width: 2.5 });
    return { ...steps(asText(plan.title), plan.delay_s.map(one => one / 3600), line), yaxis: "y2" };
  });
  const axis = { fixedrange: true, rangemode: "tozero", showgrid: false, nticks: 4, tickmode: "auto" };
  const title = text => ({ text, font: { size: 11 }, standoff: 4 });
  return plot(div, [demand, ...delays], {
    margin: { ...OVERVIEW_MARGIN, autoexpand: false },
    showlegend: true,
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    annotations: [
      { text: "In each quarter hour", xref: "paper", yref: "paper", x: 0, y: 1, yanchor: "bottom", showarrow: false, visible: div.clientWidth > 900 },
    ],
    xaxis: { ...clock.axis([0, horizon_s], div.clientWidth), fixedrange: true, ticks: "outside" },
    yaxis: { ...axis, side: "right", title: title("departures") },
    yaxis2: { ...axis, side: "left", overlaying: "y", title: title("delay, veh-h") },
  });
}
