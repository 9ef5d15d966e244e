// Rates over time, from one switch's counters. Where nothing is known the value is null, and a chart has a gap.

import { hitRatio } from "./text.js";

const KEPT_SECONDS = 300;
// Hits arrive only when the controller polls the switch, so a rate over one second would jump about.
const RATE_SECONDS = 5;
const GAP_SECONDS = 10;
const COUNTERS = ["hits", "misses", "installs", "evictions"];
const UNKNOWN = { ratio: null, misses: null, installs: null, evictions: null, full: null };

export class History {
  points = [];
  #recent = [];

  add(time, counters) {
    const last = this.#recent.at(-1);
    const restarted = last && COUNTERS.some((name) => counters[name] < last[name]);
    if (restarted || (last && time - last.time > GAP_SECONDS)) {
      this.#recent = [];
      this.points.push({ ...UNKNOWN, time });
    }
    while (this.#recent.length > 1 && time - this.#recent[1].time >= RATE_SECONDS) this.#recent.shift();
    const point = { ...UNKNOWN, time, full: counters.capacity ? counters.entries / counters.capacity : null };
    const [before] = this.#recent;
    if (before) {
      const [hits, misses, installs, evictions] = COUNTERS.map(
        (name) => (counters[name] - before[name]) / (time - before.time),
      );
      Object.assign(point, { ratio: hitRatio(hits, misses), misses, installs, evictions });
    }
    this.#recent.push({ ...counters, time });
    this.points = [...this.points.filter((each) => time - each.time <= KEPT_SECONDS), point];
  }
}
