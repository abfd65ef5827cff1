const REFRESH_MS = 1000;
const STATES = { connecting: "Connecting", streaming: "Live", failed: "Failed" };
const LINKS = { ts: "Stream", mjpeg: "Watch", jpg: "Picture" };

const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
const listed = (words) => new Intl.ListFormat("en-GB").format(words);

function doing({ state, problem, stepped_down, overloaded, cleaning_problem, conditions }) {
  if (state === "failed") return `Starting it again after a failure: ${problem}`;
  if (state === "connecting") return problem ? `Trying again: ${problem}` : "Waiting for a picture.";
  if (cleaning_problem) return `Cleaning is failing, so the video is passed through: ${cleaning_problem}`;
  if (overloaded) return "This machine cannot keep up, so the picture is passed through uncleaned. Lower its size or rate.";
  const sought = Object.keys(conditions);
  const found = sought.filter((name) => conditions[name]);
  const haste = stepped_down ? " This machine is short of time, so the quality is fast for now." : "";
  if (found.length) return `Treating ${listed(found)}.${haste}`;
  return sought.length ? `Nothing to treat. Watching for ${listed(sought)}.` : "Not watching for weather.";
}

function figures(camera) {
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
  ].map((figure) => figure.replaceAll(" ", "\u00a0")).join(" · ");
}

/** One camera's card, and the function that brings it up to date. */
function card(name) {
  const [state, notice] = [make("span", { className: "state" }), make("div", { className: "notice" })];
  const [activity, numbers, output] = [make("p", { className: "doing" }), make("p", { className: "dim figures" }), make("p")];
  const pictures = make("div", { className: "divider", hidden: true });
  const showPair = pairDivider(pictures);
  const links = Object.entries(LINKS).map(([suffix, label]) =>
    make("a", { href: url(`cameras/${encodeURIComponent(name)}.${suffix}`) }, label));
  const element = make("section", { ariaLabel: name },
    make("div", { className: "spread" }, make("h2", {}, name), state),
    make("div", { className: "view" }, pictures, notice),
    activity, numbers, output, make("div", { className: "links" }, ...links));

  async function update(camera) {
    const isUncleaned = camera.state === "streaming" && (camera.overloaded || camera.cleaning_problem);
    element.className = `card camera ${camera.state}${isUncleaned ? " overloaded" : ""}`;
    state.textContent = isUncleaned ? "Live, uncleaned" : STATES[camera.state];
    notice.textContent = camera.width ? "Not live" : "No picture yet";
    activity.textContent = doing(camera);
    numbers.textContent = figures(camera);
    Object.assign(output, {
      hidden: !camera.output,
      className: camera.output_problem ? "error" : "dim figures",
      textContent: camera.output_problem ? `Its output is failing: ${camera.output_problem}` : `Output: ${camera.output}`,
    });
    const { top, bottom } = element.getBoundingClientRect();
    const isInSight = bottom > 0 && top < innerHeight;
    if (camera.width && (pictures.hidden || (camera.state === "streaming" && isInSight))) {
      const response = await fetch(url("page/pictures", { camera: name }));
      if (!response.ok) return;
      await showPair(response);
      pictures.hidden = false;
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

repeat(() => Promise.all([document.hidden || refresh(), sleep(REFRESH_MS)]), (error) => {
  const textContent = error.message === "token" ? "The token has changed" : "vidfix is not answering";
  Object.assign(byId("summary"), { className: "error", textContent });
  byId("cameras").className = "stale";
});
