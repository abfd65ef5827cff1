const REFRESH_MS = 250;
const SLOW_CHANGE_MS = 300; // The page says that it is waiting if a change takes longer.
const MAX_CHANGE_MS = 600_000; // A change may have to compile kernels, which takes minutes on a small machine.
const FRESH_SECONDS = 2; // A plot's latest measurement is its headline for this long.
const RESTARTED = "vidfix has been started again. Open the new address that it printed.";

let config = { revision: -1 }; // This is the latest description of the stages and their measures.
let changes = Promise.resolve(); // Pending changes are chained here, so that they are sent in order.
let pendingChanges = 0;
let finishedChanges = 0;
let isDisconnected = false;
let connection = new AbortController(); // This ends the pending changes once the server is lost.

async function ask(address, options) {
  const response = await request(address, options);
  if (response.status === 403) throw new Error(RESTARTED);
  if (response.status >= 500) throw new Error(`vidfix answers ${response.status} ${response.statusText}`);
  return response;
}

/** Queue a change. Resolve to the server's reason if it is refused, and reject if no answer comes. */
function change(body) {
  pendingChanges += 1;
  const slow = setTimeout(() => (byId("busy").hidden = false), SLOW_CHANGE_MS);
  const signal = AbortSignal.any([connection.signal, AbortSignal.timeout(MAX_CHANGE_MS)]);
  const outcome = changes.then(async () => {
    const response = await ask(url("change"), { method: "POST", body: JSON.stringify(body), signal });
    return response.ok ? null : response.text();
  }).finally(() => {
    clearTimeout(slow);
    pendingChanges -= 1;
    finishedChanges += 1;
    if (!pendingChanges) byId("busy").hidden = true;
  });
  changes = outcome.catch(() => {});
  return outcome;
}

async function act(what, body) {
  const failure = await change(body).catch((error) => error.message);
  setText(byId("trouble"), failure ? `${what} failed: ${failure}` : "");
}

/** Return what a stage is doing to the image. */
function describeActivity({ enabled, strengths, reconnecting }, stage) {
  const strength = strengths[stage] ?? null;
  if (!enabled[stage]) return "Switched off.";
  if (reconnecting) return "Waiting for video.";
  if (strength === null) return "Starting…";
  if (!strength) return "Leaving the image as it is.";
  return strength < 1 ? `Changing the image, faded to ${percent(Math.max(0.01, strength))}.` : "Changing the image.";
}

/** Return one stage's card, and the function that updates it. */
function stageCard({ name, title }, stage) {
  const enabled = make("input", { type: "checkbox", className: "enabled", autocomplete: "off" });
  enabled.onchange = () => act("Switching", { stage, action: "switch" });
  const time = make("span", { className: "dim ms" });
  const activity = make("span", { className: "dim" });
  const idleReason = make("span");
  const force = make("button", { onclick: () => act("Forcing", { stage, key: "when", value: "always" }) }, "Apply it anyway");
  const idle = make("div", { className: "idle-note spread" }, idleReason, force);
  const controls = make("div");
  const showControls = keyedList(
    controls,
    ({ value, ...definition }) => JSON.stringify(definition),
    (parameter) => control(parameter, (value) => change({ stage, key: parameter.name, value })));
  const size = data.shape ? ` (${data.shape[1]}×${data.shape[0]})` : "";
  const element = make("div", { className: "card stage" },
    make("div", { className: "spread" }, make("label", {}, enabled, make("b", {}, title), make("span", { className: "dim" }, name)), time),
    make("div", { className: "spread activity" }, activity, idle),
    controls,
    make("div", { className: "dim units" }, `region and exclude are in the source's pixels${size}.`));

  function update({ condition, method, methods, parameters }, state) {
    const choice = { name: "method", type: "choice", choices: methods, value: method, help: "Each method has controls of its own." };
    showControls([...(method ? [choice] : []), ...parameters], state.revision);
    const isIdle = Boolean(state.idle[stage]) && !state.reconnecting;
    element.classList.toggle("off", !state.enabled[stage]);
    element.classList.toggle("idle", isIdle);
    [activity.hidden, idle.hidden] = [isIdle, !isIdle];
    setText(activity, describeActivity(state, stage));
    setText(idleReason, `Idle: it finds no ${condition}.`);
    setText(time, state.enabled[stage] ? `${(state.stageTimes[stage] ?? 0).toFixed(1)} ms` : "");
    if (!pendingChanges) enabled.checked = state.enabled[stage];
  }
  return { element, update };
}

/** Return one measure's plot, and the function that updates it. */
function measurePlot([name, measure]) {
  const box = make("div");
  const draw = plot(box, { name, ...measure });
  function update(_, { times, series, enabled, stageColumns }) {
    if (stageColumns.some((columns, stage) => !enabled[stage] && columns.includes(name))) return draw(times, [], "off");
    const values = series[name] ?? [];
    const latest = values.findLast((value, index) => value !== null && times[index] > times.at(-1) - FRESH_SECONDS);
    draw(times, values.map((value) => (value === null ? null : [value, value, value])), latest ?? "idle");
  }
  return { element: box.firstChild, update };
}

const showStages = keyedList(byId("stages"), ({ name }, stage) => `${stage} ${name}`, stageCard);
const showPlots = keyedList(byId("plots"), ([name]) => name, measurePlot);

/** Add a link for each new snapshot or recording, and bring the newest into sight. */
function showSaved(names) {
  const box = byId("saved");
  for (let number = box.children.length; number < names.length; number += 1) {
    box.append(make("a", { className: "button", href: url(`saved/${number}`), download: names[number] }, names[number]));
    box.scrollLeft = box.scrollWidth;
  }
}

function showButtons({ paused, recording }) {
  byId("pause").ariaPressed = paused;
  byId("record").ariaPressed = recording;
  setText(byId("pause"), paused ? "Paused: go on" : "Pause");
  setText(byId("record"), recording ? "Stop recording" : "Record");
}

function showState(state) {
  if (isDisconnected) setText(byId("trouble"), "");
  isDisconnected = false;
  if (state.stages) config = state;
  showStages(config.stages, state);
  showPlots(Object.entries(config.measures), state);
  showButtons(state);
  showSaved(state.saved);
  const stats = `${state.fps.toFixed(1)} fps · delay ${(1000 * state.delay).toFixed(0)} ms · ${state.dropped} dropped`;
  setText(byId("status"), state.reconnecting ? "Reconnecting…" : stats);
  setText(byId("message"), state.error ? "" : state.message);
  setText(byId("failure"), state.error ? state.message : "");
  showLoss(state.reconnecting ? "The source has stopped; reconnecting…" : "");
}

/** Say why the image and the figures are out of date, and grey them. With no reason, they are current. */
function showLoss(reason) {
  setText(byId("lost"), reason);
  for (const element of document.querySelectorAll("#pictures, #plots, .activity, .ms")) {
    element.classList.toggle("stale", Boolean(reason));
  }
}

/** Show that the server is gone, and clear the state that is now out of date. */
function showDisconnected({ message }) {
  isDisconnected = true;
  connection.abort();
  connection = new AbortController();
  setText(byId("status"), message === RESTARTED ? "Disconnected" : message);
  for (const id of ["message", "failure"]) setText(byId(id), "");
  showButtons({ paused: false, recording: false });
  showLoss(message === RESTARTED ? message : `${message}, so this page is out of date. It keeps trying.`);
}

const showPair = pairDivider(byId("pictures"));
let seen = "";
repeat(async () => {
  if (document.hidden) return sleep(REFRESH_MS);
  const response = await ask(url("pictures", { seen }));
  setText(byId("frozen"), "");
  if (response.status === 204) return;
  seen = response.headers.get("Seen");
  await showPair(response);
}, () => setText(byId("frozen"), "The image cannot be fetched, so it is out of date."));

repeat(async () => {
  const finishedBefore = finishedChanges;
  const state = await (await ask(url("state", { revision: config.revision }))).json();
  // A state that was requested before a change finished may lack that change.
  if (finishedBefore !== finishedChanges) return;
  showState(state);
  await sleep(REFRESH_MS);
}, showDisconnected);

document.title = `vidfix: ${data.source}`;
byId("source").textContent = data.source;
byId("layout").onchange = ({ target }) => {
  for (const { value, selected } of target.options) byId("pictures").classList.toggle(value, selected);
};
for (const what of ["Pause", "Snapshot", "Record"]) {
  byId(what.toLowerCase()).onclick = () => act(what, { action: what.toLowerCase() });
}
byId("download").href = url("config.yaml");
byId("download").onclick = (event) => {
  if (!pendingChanges) return;
  event.preventDefault(); // The download would lack the change that is still pending.
  changes.then(() => event.target.click());
};
