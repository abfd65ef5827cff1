const REFRESH_MS = 1000;
const STATES = { connecting: "Connecting", streaming: "Live", failed: "Failed" };
const LINKS = { ts: "Stream", mjpeg: "Watch", jpg: "Snapshot" };

const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
const listed = (words) => new Intl.ListFormat("en-GB").format(words);

/** Return a sentence that says what the camera is doing, or what is wrong with it. */
function describeActivity({ state, problem, stepped_down, overloaded, cleaning_problem, conditions }) {
  if (state === "failed") return `Starting it again after a failure: ${problem}`;
  if (state === "connecting") return problem ? `Trying again: ${problem}` : "Waiting for video.";
  if (cleaning_problem) return `Cleaning is failing, so the video is passed through: ${cleaning_problem}`;
  if (overloaded) return "This machine cannot keep up, so the video is passed through uncleaned. Lower its size or rate.";
  const watched = Object.keys(conditions);
  const found = watched.filter((name) => conditions[name]);
  const qualityNote = stepped_down ? " This machine is short of time, so the quality is fast for now." : "";
  if (found.length) return `Treating ${listed(found)}.${qualityNote}`;
  return watched.length ? `Nothing to treat. Watching for ${listed(watched)}.` : "Not watching for weather.";
}

function describeStats(camera) {
  const live = [
    `${camera.width}×${camera.height}`,
    `${camera.fps.toFixed(1)} fps`,
    `load ${Math.round(100 * camera.load)} %`,
    `delay ${camera.delay.toFixed(2)} s`,
  ];
  return [
    ...(camera.state === "streaming" ? live : []),
    count(camera.viewers, "viewer"),
    ...(camera.dropped ? [`${count(camera.dropped, "frame")} dropped`] : []),
    ...(camera.restarts ? [count(camera.restarts, "restart")] : []),
  ].map((text) => text.replaceAll(" ", "\u00a0")).join(" · ");
}

/** Return one camera's card, and the function that updates it. */
function card(name) {
  const state = make("span", { className: "state" });
  const notice = make("div", { className: "notice" });
  const activity = make("p", { className: "doing" });
  const stats = make("p", { className: "dim figures" });
  const output = make("p");
  const images = make("div", { className: "divider", hidden: true });
  const showPair = pairDivider(images);
  const links = Object.entries(LINKS).map(([suffix, label]) =>
    make("a", { href: url(`cameras/${encodeURIComponent(name)}.${suffix}`) }, label));
  const element = make("section", { ariaLabel: name },
    make("div", { className: "spread" }, make("h2", {}, name), state),
    make("div", { className: "view" }, images, notice),
    activity, stats, output, make("div", { className: "links" }, ...links));

  async function update(camera) {
    const isUncleaned = camera.state === "streaming" && (camera.overloaded || camera.cleaning_problem);
    element.className = `card camera ${camera.state}${isUncleaned ? " overloaded" : ""}`;
    state.textContent = isUncleaned ? "Live, uncleaned" : STATES[camera.state];
    notice.textContent = camera.width ? "Not live" : "No video yet";
    activity.textContent = describeActivity(camera);
    stats.textContent = describeStats(camera);
    Object.assign(output, {
      hidden: !camera.output,
      className: camera.output_problem ? "error" : "dim figures",
      textContent: camera.output_problem ? `Its output is failing: ${camera.output_problem}` : `Output: ${camera.output}`,
    });
    const { top, bottom } = element.getBoundingClientRect();
    const isInViewport = bottom > 0 && top < innerHeight;
    const needsImages = images.hidden || (camera.state === "streaming" && isInViewport);
    if (camera.width && needsImages) {
      const response = await fetch(url("page/pictures", { camera: name }));
      if (!response.ok) return;
      await showPair(response);
      images.hidden = false;
    }
  }
  return { element, update };
}

let cards = new Map();

async function refresh() {
  const response = await fetch(url("page/state"), { signal: AbortSignal.timeout(10 * REFRESH_MS) });
  if (!response.ok) throw new Error(response.status === 401 ? "token" : response.statusText);
  const { cameras, refusal } = await response.json();
  const names = cameras.map(({ name }) => name);
  if (JSON.stringify(names) !== JSON.stringify([...cards.keys()])) {
    cards = new Map(names.map((name) => [name, cards.get(name) ?? card(name)]));
    byId("cameras").replaceChildren(...[...cards.values()].map(({ element }) => element));
  }
  const live = cameras.filter(({ state }) => state === "streaming").length;
  Object.assign(byId("summary"), { className: "dim", textContent: `${live} of ${cameras.length} live` });
  Object.assign(byId("refusal"), { hidden: !refusal, textContent: `The edited file is not in use: ${refusal}` });
  byId("cameras").className = "";
  await Promise.all(cameras.map((camera) => cards.get(camera.name).update(camera)));
}

function showDisconnected(error) {
  const textContent = error.message === "token" ? "The token has changed" : "vidfix is not answering";
  Object.assign(byId("summary"), { className: "error", textContent });
  byId("cameras").className = "stale";
}

repeat(() => Promise.all([document.hidden || refresh(), sleep(REFRESH_MS)]), showDisconnected);
