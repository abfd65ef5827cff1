"use strict";

const ANSWER_MS = 8000; // The server counts as hung once a request has taken this long.
const DRAG_PIXELS = 8; // A finger that moves this far along a slider is dragging it.
const UNANSWERED = "vidfix is not answering";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const short = (number) => String(Number(number.toPrecision(4)));
const percent = (share) => `${Math.round(100 * share)}\u00a0%`;
const sleep = (ms) => new Promise((done) => setTimeout(done, ms));

/** Return the token that was typed into the page, or else the one in its address. */
function token() {
  // The password's escapes are read as a query's, which never throws on a stray percent sign.
  const password = new URL(document.baseURI).password.replace(/[+&]/g, encodeURIComponent);
  return history.state?.token ?? new URLSearchParams(`${location.search}&token=${password}`).get("token");
}

/** Return a URL on the page's own server, with the token. */
function url(path, query = {}) {
  const search = String(new URLSearchParams({ ...(token() && { token: token() }), ...query }));
  // The origin has no password in it. That matters because fetch rejects a URL that has one.
  const { href } = new URL(path, location.origin + location.pathname);
  return search ? `${href}?${search}` : href;
}

/** Fetch a whole response. Throw `UNANSWERED` if the server is gone, or hangs at any point of it. */
async function request(address, { signal = AbortSignal.timeout(ANSWER_MS), ...options } = {}) {
  try {
    const response = await fetch(address, { signal, ...options });
    const body = await response.arrayBuffer();
    return new Response(body.byteLength ? body : null, response);
  } catch {
    throw new Error(UNANSWERED);
  }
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

/** Set an element's text. The same text is left alone, so that it stays selected and is announced once. */
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Return the function that shows a list of items as the children of `box`.
 * `create(item, index)` returns `{ element, update }`, and is called once for each key. An element
 * stays in place while its key does, and so keeps its focus and whatever is being typed into it.
 */
function keyedList(box, keyOf, create) {
  let views = new Map();
  return (items, ...context) => {
    const earlier = views;
    views = new Map(items.map((item, index) => {
      const key = keyOf(item, index);
      return [key, earlier.get(key) ?? create(item, index)];
    }));
    earlier.forEach(({ element }, key) => views.has(key) || element.remove());
    [...views.values()].forEach(({ element, update }, index) => {
      if (box.children[index] !== element) box.insertBefore(element, box.children[index] ?? null);
      update?.(items[index], ...context);
    });
  };
}

/** Return a range input that a tap or a sideways drag moves, but a scroll that starts on it does not. */
function rangeInput(properties) {
  // Without autocomplete, Back cannot restore a position that nothing else knows of.
  const input = make("input", { type: "range", autocomplete: "off", ...properties });
  let touch = null; // This holds where a touch began, until it turns out not to be a scroll.
  input.addEventListener("pointerdown", ({ pointerType, screenX, screenY }) => {
    touch = pointerType === "touch" ? { screenX, screenY, value: input.value } : null;
  });
  input.addEventListener("pointermove", ({ screenX, screenY }) => {
    if (!touch) return;
    const [across, down] = [screenX - touch.screenX, screenY - touch.screenY].map(Math.abs);
    if (across > Math.max(DRAG_PIXELS, down)) touch = null;
  });
  input.addEventListener("pointerup", () => {
    const tapped = touch?.withheld;
    touch = null;
    if (tapped === undefined) return;
    input.value = tapped;
    for (const type of ["input", "change"]) input.dispatchEvent(new Event(type, { bubbles: true }));
  });
  for (const type of ["touchend", "touchcancel"]) {
    // A scroll has no pointerup, and the browser's change event follows its touchend.
    input.addEventListener(type, () => setTimeout(() => (touch = null)));
  }
  for (const type of ["input", "change"]) {
    input.addEventListener(type, (event) => {
      if (!touch) return;
      touch.withheld = input.value;
      input.value = touch.value;
      event.stopImmediatePropagation();
    }, { capture: true });
  }
  return input;
}

/**
 * Overlay two images in `box`, split by a line that the mouse, a finger or the arrow keys move.
 * Return the function that sets their sources.
 */
function divider(box, labels) {
  const images = labels.map((alt) => make("img", { alt }));
  box.append(...images);
  images[0].onload = () => {
    box.style.setProperty("--shape", images[0].naturalWidth / images[0].naturalHeight);
  };
  if (images.length === 2) {
    const slider = rangeInput({ min: 0, max: 100, step: 0.5, value: 50, ariaLabel: "Divider" });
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
 * The headline is a number, or a word that says why there is none.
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
    if (typeof headline === "string") setText(value, headline);
    else setText(value, known.length ? short(headline) : "idle");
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
