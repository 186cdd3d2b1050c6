// The scenario's seconds as times of day. The reader's own time zone plays no part.

const DAY_S = 86400;
const TICK_STEPS_S = [1, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const TICK_PX = 95;

class Clock {
  constructor(setting) {
    this.start_s = setting.start_time_s;
    this.horizon_s = setting.horizon_s;
  }

  text(second, withSeconds = false) {
    const since_s = this.start_s + Math.floor(second);
    const time = new Date(1000 * since_s).toISOString().slice(11, withSeconds ? 19 : 16);
    const day = 1 + Math.floor(since_s / DAY_S);
    return day > 1 ? `${time} day ${day}` : time;
  }

  // Return an axis over some seconds. Its ticks go on beyond both ends, ready for a drag.
  axis([from_s, to_s], width_px) {
    const length_s = to_s - from_s;
    const least_s = (length_s * TICK_PX) / Math.max(width_px, TICK_PX);
    const step_s = TICK_STEPS_S.find(one => one >= least_s) ?? DAY_S * Math.ceil(least_s / DAY_S);
    const first = Math.ceil((this.start_s + Math.max(from_s - length_s, 0)) / step_s);
    const last_s = Math.min(to_s + length_s, this.horizon_s);
    const tickvals = [];
    for (let second = first * step_s - this.start_s; second <= last_s; second += step_s) {
      tickvals.push(second);
    }
    const ticktext = tickvals.map(second => this.text(second, step_s < 60));
    return { type: "linear", range: [from_s, to_s], tickvals, ticktext, tickangle: 0, zeroline: false };
  }
}
