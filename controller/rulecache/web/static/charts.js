// The line charts, drawn with D3 at the size that the style sheet gives them.

import { count, percent } from "./text.js";

const MARGIN = { top: 14, right: 18, bottom: 22, left: 42 };
const LEAST_SECONDS = 30;
const SERIES = ["first", "second"];
const shareLabel = d3.format("%");
const rateLabel = (value) => (value < 1000 ? count(value) : d3.format("s")(value));
const ageLabel = (seconds) => (seconds ? `${-seconds}s ago` : "now");

// Empties the chart, sets the ranges of both scales, and draws the axes.
function frame(node, x, xAxis, y, yAxis) {
  const { width, height } = node.getBoundingClientRect();
  x.range([MARGIN.left, width - MARGIN.right]);
  y.range([height - MARGIN.bottom, MARGIN.top]);
  node.replaceChildren();
  const svg = d3.select(node);
  const axis = (left, top) => svg.append("g").attr({ class: "axis", transform: `translate(${left},${top})` });
  axis(0, height - MARGIN.bottom).call(xAxis.scale(x).orient("bottom").tickSize(4));
  axis(MARGIN.left, 0).call(yAxis.scale(y).orient("left").tickSize(MARGIN.left + MARGIN.right - width).tickPadding(6));
  return svg;
}

export function drawOverTime(node, points, names, { share = false } = {}) {
  const now = points.at(-1).time;
  const span = Math.max(LEAST_SECONDS, 10 * Math.ceil((now - points[0].time) / 10));
  const most = share ? 1 : Math.max(1, ...points.flatMap((point) => names.map((name) => point[name])));
  const x = d3.scale.linear().domain([-span, 0]);
  const y = d3.scale.linear().domain([0, most]).nice(2);
  const xAxis = d3.svg.axis().tickValues([-span, -span / 2, 0]).tickFormat(ageLabel);
  const svg = frame(node, x, xAxis, y, d3.svg.axis().ticks(2).tickFormat(share ? shareLabel : rateLabel));
  names.forEach((name, index) => {
    const line = d3.svg.line()
      .defined((point) => point[name] !== null)
      .x((point) => x(point.time - now))
      .y((point) => y(point[name]));
    svg.append("path").attr({ class: `line ${SERIES[index]}`, d: line(points) });
  });
}

export function drawCurve(node, curve, capacity) {
  if (!curve.length) return node.replaceChildren();
  const x = d3.scale.linear().domain([0, Math.max(capacity, ...curve.map((point) => point.capacity))]);
  const y = d3.scale.linear().domain([0, Math.max(0.05, ...curve.map((point) => point.miss_ratio))]).nice(5);
  const xAxis = d3.svg.axis().tickValues(x.ticks(5).filter(Number.isInteger)).tickFormat(count);
  const svg = frame(node, x, xAxis, y, d3.svg.axis().ticks(5).tickFormat(shareLabel));
  const cx = (point) => x(point.capacity);
  const cy = (point) => y(point.miss_ratio);
  const [bottom, top] = y.range();
  svg.append("line").attr({ class: "mark", x1: x(capacity), x2: x(capacity), y1: bottom, y2: top });
  svg.append("text").attr({ x: x(capacity), y: top - 4, "text-anchor": "middle" }).text("now");
  svg.append("path").attr({ class: "line first", d: d3.svg.line().x(cx).y(cy)(curve) });
  const words = (point) => `${count(point.capacity)} entries: ${percent(point.miss_ratio)}`;
  svg.selectAll("circle").data(curve).enter()
    .append("circle").attr({ class: "dot first", r: 3.5, cx, cy })
    .append("title").text(words);
  svg.attr("aria-label", `Estimated miss ratio. ${curve.map(words).join("; ")}`);
}
