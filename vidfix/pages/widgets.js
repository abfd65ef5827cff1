"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const short = (number) => String(Number(number.toPrecision(4)));
const sleep = (ms) => new Promise((done) => setTimeout(done, ms));

/** Return a URL on the page's own server, with the token that the page was opened with. */
function url(path, query = {}) {
  const token = new URLSearchParams(location.search).get("token");
  const search = String(new URLSearchParams({ ...(token && { token }), ...query }));
  // The origin has no password in it. That matters because fetch rejects a URL that has one.
  const { href } = new URL(path, location.origin + location.pathname);
  return search ? `${href}?${search}` : href;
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
  element.append(...children); // Strings become text, never markup.
  return element;
}

/**
 * Overlay two images in `box`, split by a line that the mouse or the arrow keys move.
 * Return the function that sets their sources.
 */
function divider(box, labels) {
  const images = labels.map((alt) => make("img", { alt }));
  box.append(...images);
  images[0].onload = () => {
    box.style.setProperty("--shape", images[0].naturalWidth / images[0].naturalHeight);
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

/** Make a divider, and return the function that shows a response of two concatenated JPEGs in it. */
function pairDivider(box) {
  const show = divider(box, ["Before", "After"]);
  let sources = [];
  return async (response) => {
    const both = await response.blob();
    const split = Number(response.headers.get("Split"));
    const old = sources;
    sources = [both.slice(0, split, "image/jpeg"), both.slice(split, both.size, "image/jpeg")].map(URL.createObjectURL);
    show(sources);
    await Promise.allSettled([...box.querySelectorAll("img")].map((image) => image.decode()));
    old.forEach(URL.revokeObjectURL);
  };
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.append(...children);
  return element;
}

function clock(seconds) {
  const minutes = Math.floor(seconds / 60);
  const rest = Math.floor(seconds % 60);
  const pad = (number) => String(number).padStart(2, "0");
  if (!minutes) return `${seconds.toFixed(1)} s`;
  return minutes < 60 ? `${minutes}:${pad(rest)}` : `${Math.floor(minutes / 60)}:${pad(minutes % 60)}:${pad(rest)}`;
}

const timeAxis = (times) =>
  make("div", { className: "spread dim" }, ...[times[0], times.at(-1)].map((time) => make("span", {}, clock(time))));

/**
 * Add a card that plots a value over time, on an axis that includes 0.
 * Return the function that draws it. Each point is [mean, low, high], or null.
 */
function plot(box, { name, label, unit, top }) {
  const range = svg("path", { class: "range" });
  const mean = svg("path", { class: "mean" });
  const chart = svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, range, mean);
  const value = make("b");
  const highest = make("span");
  const lowest = make("span");
  const period = make("div");
  const graph = make("div", { className: "graph" }, make("div", { className: "axis dim" }, highest, lowest), chart, make("span"), period);
  const note = [unit, label !== name && name].filter(Boolean).join(" · ");
  box.append(make("div", { className: "card plot" },
    make("div", { className: "spread" }, make("span", {}, label), value), graph, make("div", { className: "dim" }, note)));

  return (times, points, headline) => {
    const known = points.map((point, index) => point && [times[index], ...point]).filter(Boolean);
    graph.hidden = known.length < 2;
    value.textContent = known.length ? short(headline) : "idle";
    if (!known.length) return;
    const [first, last] = [times[0], times.at(-1)];
    const low = Math.min(0, ...known.map((point) => point[2]));
    const high = Math.max(top, ...known.map((point) => point[3])) || 1;
    const at = (time, level) => {
      const x = (100 * (time - first)) / (last - first || 1);
      const y = (100 * (high - level)) / (high - low);
      return `${x},${y}`;
    };
    const line = (column) => known.map((point) => at(point[0], point[column]));
    mean.setAttribute("d", `M${line(1).join("L")}h0`);
    range.setAttribute("d", `M${[...line(2), ...line(3).reverse()].join("L")}Z`);
    [highest.textContent, lowest.textContent] = [high, low].map((level) => String(Number(level.toPrecision(3))));
    period.replaceChildren(timeAxis(times));
  };
}
