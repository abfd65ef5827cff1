"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const short = (number) => String(Number(number.toPrecision(4)));
const sleep = (ms) => new Promise((done) => setTimeout(done, ms));

/** An address on the page's own server, with the token that the page was opened with. */
function url(path, query = {}) {
  const token = new URLSearchParams(location.search).get("token");
  const search = String(new URLSearchParams({ ...(token && { token }), ...query }));
  return search ? `${path}?${search}` : path;
}

async function repeat(step, onFailure) {
  for (;;) {
    try {
      await step();
    } catch (error) {
      onFailure(error);
      await sleep(1000);
    }
  }
}

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children); // strings become text, never markup
  return element;
}

/** Two pictures, one over the other, parted by a line that the mouse or the arrow keys move. */
function divider(box, labels) {
  const images = labels.map((alt) => make("img", { alt }));
  box.append(...images);
  images[0].onload = () => {
    box.style.maxWidth = `${(74 * images[0].naturalWidth) / images[0].naturalHeight}vh`;
  };
  if (images.length === 2) {
    const slider = make("input", { type: "range", min: 0, max: 100, step: 0.5, value: 50, ariaLabel: "Divider" });
    slider.oninput = () => box.style.setProperty("--at", `${slider.value}%`);
    slider.oninput();
    const tags = labels.map((label) => make("span", { className: "tag" }, label));
    box.append(make("div", { className: "bar" }), ...tags, slider);
  }
  return (sources) => sources.forEach((source, index) => (images[index].src = source));
}

/** A divider that shows a server's answer: the JPEGs of before and after, in a row. */
function pairDivider(box) {
  const show = divider(box, ["Before", "After"]);
  let sources = [];
  return async (response) => {
    const [both, split, old] = [await response.blob(), Number(response.headers.get("Split")), sources];
    sources = [both.slice(0, split, "image/jpeg"), both.slice(split, both.size, "image/jpeg")].map(URL.createObjectURL);
    show(sources);
    await Promise.allSettled([...box.querySelectorAll("img")].map((image) => image.decode()));
    old.forEach(URL.revokeObjectURL);
  };
}

/** A card with a line over time. Each point is [mean, low, high], or null where nothing was measured. */
function plot(box, name, note = "") {
  const svg = (tag) => document.createElementNS("http://www.w3.org/2000/svg", tag);
  const [chart, range, mean] = [svg("svg"), svg("path"), svg("path")];
  chart.setAttribute("viewBox", "0 0 100 100");
  chart.setAttribute("preserveAspectRatio", "none");
  range.setAttribute("class", "range");
  mean.setAttribute("class", "mean");
  chart.append(range, mean);
  const [value, limits, period] = [make("b"), make("span"), make("span")];
  box.append(make("div", { className: "card plot" },
    make("div", { className: "spread" }, make("span", {}, name), value), chart,
    make("div", { className: "spread dim" }, limits, period), make("div", { className: "dim" }, note)));

  return (times, points, headline) => {
    const known = points.map((point, index) => point && [times[index], ...point]).filter(Boolean);
    if (!known.length) return;
    const [first, last] = [times[0], times.at(-1)];
    const [low, high] = [Math.min(...known.map((p) => p[2])), Math.max(...known.map((p) => p[3]))];
    const at = (time, level) =>
      `${(100 * (time - first)) / (last - first || 1)},${high > low ? (100 * (high - level)) / (high - low) : 50}`;
    const line = (column) => known.map((point) => at(point[0], point[column]));
    mean.setAttribute("d", `M${line(1).join("L")}h0`);
    range.setAttribute("d", `M${[...line(2), ...line(3).reverse()].join("L")}Z`);
    chart.style.display = known.length > 1 ? "" : "none";
    value.textContent = short(headline);
    limits.textContent = known.length > 1 ? `${short(low)} to ${short(high)}` : "";
    period.textContent = known.length > 1 ? `${first.toFixed(1)}–${last.toFixed(1)} s` : "";
  };
}
