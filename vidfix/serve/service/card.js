const LIGHT_STRENGTH = 0.3; // A treatment that is weaker than this is called light.
const COPIED_MS = 2000; // The button says that it has copied for this long.
const COPY = "Copy stream address";

const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
const listed = (words) => new Intl.ListFormat("en-GB").format(new Set(words));
const actingStages = ({ stages }) => (stages ?? []).filter(({ strength }) => strength);

/** Return a Unix time in the viewer's time zone, with its date unless that is today. */
function moment(seconds) {
  const date = new Date(1000 * seconds);
  const isToday = date.toDateString() === new Date().toDateString();
  return date.toLocaleString([], { timeStyle: "short", ...(!isToday && { dateStyle: "medium" }) });
}

/** Return a camera's state in a few words, and its tone: good, waiting or bad. */
function health(camera) {
  if (camera.state === "failed") return ["Failed", "bad"];
  if (camera.state === "connecting") return camera.problem ? ["Offline", "bad"] : ["Connecting", "waiting"];
  if (camera.output_problem) return ["Live, output failing", "bad"];
  if (camera.overloaded) return ["Live, uncleaned", "waiting"];
  if (camera.cleaning_problem) return [actingStages(camera).length ? "Live, partly cleaned" : "Live, uncleaned", "waiting"];
  return ["Live", "good"];
}

/** Return the sentences that say what the stages are doing to the image. */
function describeStages(camera) {
  const acting = actingStages(camera);
  const peak = (condition) => Math.max(...acting.filter((each) => each.condition === condition).map((each) => each.strength));
  const treated = acting.filter(({ condition }) => condition)
    .map(({ condition }) => (peak(condition) < LIGHT_STRENGTH ? `${condition} (lightly)` : condition));
  const others = acting.filter(({ condition }) => !condition).map(({ name }) => name);
  if (acting.length) {
    return [treated.length && `Treating ${listed(treated)}.`, others.length && `Applying ${listed(others)}.`].filter(Boolean);
  }
  if (camera.cleaning_problem) return ["The video is passed through."];
  if (!camera.stages || camera.stages.some(({ strength }) => strength === null)) return ["Starting to clean."];
  const watched = camera.stages.map(({ condition }) => condition).filter(Boolean);
  return [watched.length ? `Nothing to treat. Watching for ${listed(watched)}.` : "The video is left as it is."];
}

/** Return the sentences that say what the camera is doing, or what is wrong with it. */
function describeActivity(camera) {
  const { state, problem, cleaning_problem } = camera;
  if (state !== "streaming") {
    const retry = state === "failed" ? "Starting it again after a failure" : "Trying again";
    return [`No video since ${moment(camera.down_since)}.`, problem ? `${retry}: ${problem}` : "Waiting for the camera to answer."];
  }
  if (camera.overloaded) return ["This machine cannot keep up, so the video is passed through uncleaned. Lower its size or rate."];
  return [
    ...describeStages(camera),
    ...(camera.stepped_down ? ["This machine is short of time, so the quality is fast for now."] : []),
    ...(cleaning_problem ? [`Cleaning is failing: ${cleaning_problem}`] : []),
  ];
}

function describeStats(camera) {
  const effort = camera.overloaded ? " without cleaning" : camera.stepped_down ? " at quality fast" : "";
  const live = [
    `${camera.width}×${camera.height}`,
    `${camera.fps.toFixed(1)} fps`,
    `load ${percent(camera.load)}${effort}`,
    `delay ${camera.delay.toFixed(2)} s`,
  ];
  return [
    ...(camera.state === "streaming" ? live : []),
    count(camera.viewers, "viewer"),
    ...(camera.dropped ? [`${count(camera.dropped, "frame")} dropped`] : []),
    ...(camera.restarts ? [count(camera.restarts, "restart")] : []),
  ].map((text) => text.replaceAll(" ", "\u00a0")).join(" · ");
}

/** Return a stream's address for a recorder. The token is its password, which recorders hide in their logs. */
function streamAddress(path, password) {
  const address = new URL(url(path));
  address.search = "";
  if (password) Object.assign(address, { username: "me", password: encodeURIComponent(password) });
  return address.href;
}

/** Copy `text` in place of an element's own, and return whether that worked. */
function copy(element, text) {
  const replace = (event) => {
    event.clipboardData.setData("text/plain", text);
    event.preventDefault();
  };
  getSelection().selectAllChildren(element);
  document.addEventListener("copy", replace);
  const isCopied = document.execCommand("copy"); // Over plain HTTP there is no navigator.clipboard.
  document.removeEventListener("copy", replace);
  if (isCopied) getSelection().removeAllRanges();
  return isCopied;
}

/** Return a camera's before and after, and the function that keeps them current or says that they are not. */
function cameraView(name) {
  const images = make("div", { className: "divider", hidden: true });
  const notice = make("div", { className: "notice" });
  const element = make("div", { className: "view" }, images, notice);
  const showPair = pairDivider(images);
  let isFetching = false;
  let isBehind = false;

  async function fetchImages() {
    isFetching = true;
    const response = await request(url("page/pictures", { camera: name })).catch(() => null);
    isBehind = !response?.ok;
    if (!isBehind) {
      await showPair(response);
      images.hidden = false;
    }
    isFetching = false;
  }

  function update({ state, width }) {
    const isLive = state === "streaming";
    const { top, bottom } = element.getBoundingClientRect();
    const isInViewport = bottom > 0 && top < innerHeight;
    if (!width) images.hidden = true; // Any image is from before the service was restarted.
    else if (!isFetching && (images.hidden || (isLive && isInViewport))) fetchImages();
    if (isLive) setText(notice, isBehind ? "The image is out of date" : "");
    else setText(notice, width ? "Not live" : "No video yet");
  }
  return { element, update };
}

/** Return one camera's card, and the function that updates it. */
function card({ name }) {
  const path = `cameras/${encodeURIComponent(name)}`;
  const state = make("span", { className: "state" });
  const view = cameraView(name);
  const activity = make("p", { className: "doing" });
  const stats = make("p", { className: "dim figures" });
  const output = make("p");
  const address = make("span");
  const copyButton = make("button", {}, COPY);
  const links = [["mjpeg", "Watch"], ["jpg", "Snapshot"]].map(([suffix, label]) =>
    make("a", { className: "button", href: url(`${path}.${suffix}`) }, label));
  const element = make("section", { id: `camera ${name}`, ariaLabel: name },
    make("div", { className: "spread" }, make("h2", {}, name), state),
    view.element, activity, stats, output,
    make("p", { className: "dim figures address" }, "Stream: ", address),
    make("div", { className: "links" }, ...links, copyButton));

  function update(camera, hasToken) {
    const [label, tone] = health(camera);
    element.className = `card camera ${tone}`;
    setText(state, label);
    setText(activity, describeActivity(camera).join(" "));
    setText(stats, describeStats(camera));
    setText(output, camera.output_problem ? `Its output is failing: ${camera.output_problem}` : `Output: ${camera.output}`);
    Object.assign(output, { hidden: !camera.output, className: camera.output_problem ? "error" : "dim figures" });
    setText(address, streamAddress(`${path}.ts`, hasToken && "TOKEN"));
    copyButton.onclick = () => {
      // The page does not know a token that a proxy adds.
      const isCopied = copy(address, streamAddress(`${path}.ts`, hasToken && (token() || "TOKEN")));
      const copied = !hasToken ? "Copied" : token() ? "Copied, with the token" : "Copied; fill in TOKEN";
      setText(copyButton, isCopied ? copied : "Copy it by hand");
      setTimeout(() => setText(copyButton, COPY), COPIED_MS);
    };
    view.update(camera);
  }
  return { element, update };
}
