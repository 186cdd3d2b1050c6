// Each plan's vehicles and lights, worked out from what traffic.py packed.

const SPARE_QUARTERS = 12; // unpacked ones that are kept while out of view

// The vehicles that depart in a quarter hour, and the lights during it.
class Quarter {
  constructor(routes, [from_s, to_s], horizon_s, [gaps_s, route, wait_s, lights, lasting_s]) {
    this.routes = routes;
    this.from_s = from_s;
    this.length_s = to_s - from_s;
    this.route = route;
    this.first = offsets(route.map(one => routes.counts[one]));
    // These two are by visit.
    this.wait_s = wait_s;
    this.enter_s = new Int32Array(wait_s.length);
    let depart_s = from_s;
    route.forEach((one, vehicle) => {
      depart_s += gaps_s[vehicle];
      let ready_s = depart_s;
      for (let step = 0; step < routes.counts[one]; step++) {
        const visit = this.first[vehicle] + step;
        this.enter_s[visit] = Math.min(ready_s, horizon_s) + wait_s[visit];
        ready_s = this.enter_s[visit] + routes.travel_s[routes.first[one] + step];
      }
    });
    const starts = offsets(lasting_s);
    this.shown = new Uint16Array(starts.at(-1));
    lights.forEach((light, run) => this.shown.fill(light, starts[run], starts[run + 1]));
  }

  // Call `each` for the vehicles that are under way in some time, with the range of their visits.
  // A visit plus `shift` is its place in the routes.
  eachVehicle(from_s, to_s, each) {
    const { first, enter_s, wait_s, routes } = this;
    for (let vehicle = 0; vehicle < this.route.length; vehicle++) {
      const start = first[vehicle];
      const end = first[vehicle + 1];
      if (enter_s[start] - wait_s[start] > to_s) return;
      const shift = routes.first[this.route[vehicle]] - start;
      if (enter_s[end - 1] + routes.travel_s[end - 1 + shift] > from_s) each(vehicle, start, end, shift);
    }
  }
}

// One plan's traffic during some time.
class Scene {
  constructor(setting, quarters) {
    this.links = setting.links;
    this.interval_s = setting.interval_s;
    this.quarters = quarters; // by number
  }

  // Return what a stop line shows, as a place in LIGHTS.
  colour(link, second) {
    const { colours, kind, signal } = this.links;
    const { shown, from_s, length_s } = this.quarters.get(Math.floor(second / this.interval_s));
    return +colours[kind[link]][shown[signal[link] * length_s + Math.floor(second) - from_s]];
  }

  // Return each queue's vehicles by its link, and the link and progress of each moving vehicle.
  at(second) {
    const queues = new Map();
    const moving = [];
    for (const quarter of this.quarters.values()) {
      const { enter_s, wait_s, routes } = quarter;
      quarter.eachVehicle(second, second, (vehicle, start, end, shift) => {
        let visit = start;
        while (visit + 1 < end && enter_s[visit + 1] - wait_s[visit + 1] <= second) visit++;
        const place = visit + shift;
        if (second < enter_s[visit]) {
          queues.set(routes.queue[place], 1 + (queues.get(routes.queue[place]) ?? 0));
        } else {
          moving.push([routes.links[place], (second - enter_s[visit]) / routes.travel_s[place]]);
        }
      });
    }
    return { queues, moving };
  }
}

class Traffic {
  static async unpacked(setting, packed) {
    const routes = {};
    for (const [name, text] of Object.entries(packed.routes)) routes[name] = await unpackNumbers(text);
    routes.first = offsets(routes.counts);
    return Object.assign(new Traffic(), { setting, packed, routes, kept: new Map() });
  }

  // Return the part of some time for which a plan's vehicles are in the page, or null.
  held(plan, from_s, to_s) {
    const [first_s, end_s] = this.packed.span_s;
    const overlaps = plan in this.packed.plans && to_s >= first_s && from_s < end_s;
    return overlaps ? [Math.max(from_s, first_s), Math.min(to_s, end_s)] : null;
  }

  // Say whether vehicles that departed before the page's first are still under way.
  lacksEarlier(plan, second) {
    const earlier = this.packed.span_s[0] / this.setting.interval_s;
    return this.packed.plans[plan].until_s.slice(0, earlier).some(until_s => until_s > second);
  }

  async scene(plan, from_s, to_s) {
    const { interval_s } = this.setting;
    const { quarters, until_s } = this.packed.plans[plan];
    const wanted = Object.keys(quarters)
      .map(Number)
      .filter(one => one * interval_s <= to_s && Math.max(until_s[one], (one + 1) * interval_s) > from_s);
    const found = await Promise.all(wanted.map(one => this.quarter(plan, one)));
    for (const key of [...this.kept.keys()].slice(0, -wanted.length - SPARE_QUARTERS)) this.kept.delete(key);
    return new Scene(this.setting, new Map(wanted.map((one, at) => [one, found[at]])));
  }

  // `kept` has the last one used at its end.
  async quarter(plan, number) {
    const key = `${number} ${plan}`;
    const quarter = this.kept.get(key) ?? (await this.unpackQuarter(plan, number));
    this.kept.delete(key);
    this.kept.set(key, quarter);
    return quarter;
  }

  async unpackQuarter(plan, number) {
    const { interval_s, horizon_s } = this.setting;
    const texts = [...this.packed.departures[number], ...this.packed.plans[plan].quarters[number]];
    const span_s = [number * interval_s, Math.min((number + 1) * interval_s, horizon_s)];
    const quarter = new Quarter(this.routes, span_s, horizon_s, await Promise.all(texts.map(unpackNumbers)));
    quarter.firstVehicle = this.packed.first_vehicle[number];
    return quarter;
  }
}
