const SLOW_CHANGE_MS = 300; // The page says that it is waiting if a change takes longer.
const UNANSWERED = "vidfix is not answering";
const RESTARTED = "vidfix has been started again. Open the new address that it printed.";

let revision = -1; // This is the revision of the config that the controls show.
let changes = Promise.resolve(); // Pending changes are chained here, so that they are sent in order.
let pendingChanges = 0;
let plots = new Map();

/** Fetch from the server. Throw a message for the user if it is down or has been restarted. */
async function request(address, options) {
  const response = await fetch(address, options).catch(() => Promise.reject(new Error(UNANSWERED)));
  if (response.status === 403) throw new Error(RESTARTED);
  return response;
}

/** Queue a change. The promise resolves to an error message if the change fails. */
function change(body, { redraws = false } = {}) {
  pendingChanges += 1;
  const slow = setTimeout(() => (byId("busy").hidden = false), SLOW_CHANGE_MS);
  const send = async () => {
    const response = await request(url("change"), { method: "POST", body: JSON.stringify(body) });
    if (!response.ok) return response.text();
    const showsError = document.querySelector(".control .error:not([hidden])");
    if (body.key) revision = redraws || showsError ? -1 : (await response.json()).revision;
  };
  changes = changes.then(send).catch((error) => error.message).finally(() => {
    clearTimeout(slow);
    pendingChanges -= 1;
    if (!pendingChanges) byId("busy").hidden = true;
  });
  return changes;
}

async function act(what, body) {
  const failure = await change(body, { redraws: true });
  byId("trouble").textContent = failure ? `${what} failed: ${failure}` : "";
}

function stageCard({ name, title, condition, method, methods, parameters }, stage) {
  const choice = { name: "method", type: "choice", choices: methods, value: method, help: "Each method has controls of its own." };
  const controls = [...(method ? [choice] : []), ...parameters].map((parameter) =>
    control(parameter, (value) => change({ stage, key: parameter.name, value }, { redraws: parameter === choice })));
  const enabled = make("input", { type: "checkbox", className: "enabled", onchange: () => act("Switching", { stage, action: "switch" }) });
  const heading = make("div", { className: "spread" },
    make("label", {}, enabled, make("b", {}, ` ${title} `), make("span", { className: "dim" }, name)), make("span", { className: "dim ms" }));
  const force = make("button", { onclick: () => act("Forcing", { stage, key: "when", value: "always" }) }, "Apply it anyway");
  const idle = make("div", { className: "idle-note spread", hidden: true }, `Idle: it finds no ${condition}.`, force);
  return make("div", { className: "card stage" }, heading, idle, ...controls);
}

function showButtons({ paused, recording }) {
  Object.assign(byId("pause"), { ariaPressed: paused, textContent: paused ? "Paused: go on" : "Pause" });
  Object.assign(byId("record"), { ariaPressed: recording, textContent: recording ? "Stop recording" : "Record" });
}

function showState(state) {
  if (state.stages) {
    byId("stages").replaceChildren(...state.stages.map(stageCard));
    byId("plots").replaceChildren();
    plots = new Map(Object.entries(state.measures).map(([name, measure]) => [name, plot(byId("plots"), { name, ...measure })]));
    revision = state.revision;
  }
  [...byId("stages").children].forEach((card, stage) => {
    card.classList.toggle("off", !state.enabled[stage]);
    card.classList.toggle("idle", Boolean(state.idle[stage]));
    card.querySelector(".idle-note").hidden = !state.idle[stage];
    card.querySelector(".enabled").checked = state.enabled[stage];
    card.querySelector(".ms").textContent = `${state.stageTimes[stage]?.toFixed(1)} ms`;
  });
  const stats = `${state.fps.toFixed(1)} fps · delay ${(1000 * state.delay).toFixed(0)} ms · ${state.dropped} dropped`;
  byId("status").textContent = state.reconnecting ? "The source has stopped; reconnecting…" : stats;
  showButtons(state);
  Object.assign(byId("message"), { textContent: state.message, className: state.error ? "error" : "dim" });
  state.saved.forEach((name, number) => {
    if (!byId("saved").children[number]) byId("saved").append(make("a", { href: url(`saved/${number}`), download: name }, name));
  });

  if (Object.keys(state.series).join() !== [...plots.keys()].join()) revision = -1;
  for (const [name, values] of Object.entries(state.series)) {
    const points = values.map((value) => (value === null ? null : [value, value, value]));
    plots.get(name)?.(state.times, points, values.findLast((value) => value !== null));
  }
}

/** Show that the server is gone, and clear the state that is now out of date. */
function showDisconnected({ message }) {
  if (byId("status").textContent !== message) byId("trouble").textContent = message;
  byId("status").textContent = message;
  byId("message").textContent = "";
  showButtons({ paused: false, recording: false });
}

const showPair = pairDivider(byId("pictures"));
let seen = "";
repeat(async () => {
  if (document.hidden) return sleep(200);
  const response = await request(url("pictures", { seen }));
  if (!response.ok) throw new Error(response.statusText);
  if (response.status === 204) return;
  seen = response.headers.get("Seen");
  await showPair(response);
}, () => {});

let isDisconnected = false;
repeat(async () => {
  const requestedRevision = revision;
  const state = await (await request(url("state", { revision }))).json();
  if (isDisconnected) byId("trouble").textContent = "";
  isDisconnected = false;
  if (!pendingChanges && requestedRevision === revision) showState(state);
  await sleep(250);
}, (error) => {
  isDisconnected = true;
  showDisconnected(error);
});

document.title = `vidfix: ${data.source}`;
byId("source").textContent = data.source;
byId("layout").onchange = (event) => (byId("pictures").className = `divider ${event.target.value}`);
for (const what of ["Pause", "Snapshot", "Record"]) {
  byId(what.toLowerCase()).onclick = () => act(what, { action: what.toLowerCase() });
}
byId("download").href = url("config.yaml");
byId("download").onclick = (event) => {
  if (!pendingChanges) return;
  event.preventDefault(); // The download would lack the change that is still pending.
  changes.then(() => event.target.click());
};
