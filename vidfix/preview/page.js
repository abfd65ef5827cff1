const SLOW_CHANGE = 300; // ms, after which the page says that it is waiting
const UNANSWERED = "vidfix is not answering";
const RESTARTED = "vidfix has been started again. Open the new address that it printed.";

let revision = -1; // of the config that the controls show
let changes = Promise.resolve(); // those under way, which are sent one after another
let changing = 0;
let plots = new Map();

/** Throws, in words for the user, if the server is gone or is another one. */
async function ask(address, options) {
  const response = await fetch(address, options).catch(() => Promise.reject(new Error(UNANSWERED)));
  if (response.status === 403) throw new Error(RESTARTED);
  return response;
}

/** Resolves to why the change failed, if it did. */
function change(body, { redraws = false } = {}) {
  changing += 1;
  const slow = setTimeout(() => (byId("busy").hidden = false), SLOW_CHANGE);
  const send = async () => {
    const response = await ask(url("change"), { method: "POST", body: JSON.stringify(body) });
    if (!response.ok) return response.text();
    const showsRefused = document.querySelector(".control .error:not([hidden])");
    if (body.key) revision = redraws || showsRefused ? -1 : (await response.json()).revision;
  };
  return (changes = changes.then(send).catch((error) => error.message).finally(() => {
    clearTimeout(slow);
    if (!--changing) byId("busy").hidden = true;
  }));
}

async function act(what, body) {
  const refusal = await change(body, { redraws: true });
  byId("trouble").textContent = refusal ? `${what} failed: ${refusal}` : "";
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
  const figures = `${state.fps.toFixed(1)} fps · delay ${(1000 * state.delay).toFixed(0)} ms · ${state.dropped} dropped`;
  byId("status").textContent = state.reconnecting ? "The source has stopped; reconnecting…" : figures;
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

/** Nothing that the page has shown of the server's state holds any longer. */
function showLost({ message }) {
  if (byId("status").textContent !== message) byId("trouble").textContent = message;
  byId("status").textContent = message;
  byId("message").textContent = "";
  showButtons({ paused: false, recording: false });
}

const showPair = pairDivider(byId("pictures"));
let seen = "";
repeat(async () => {
  if (document.hidden) return sleep(200);
  const response = await ask(url("pictures", { seen }));
  if (!response.ok) throw new Error(response.statusText);
  if (response.status === 204) return;
  seen = response.headers.get("Seen");
  await showPair(response);
}, () => {});

let isLost = false;
repeat(async () => {
  const asked = revision;
  const state = await (await ask(url("state", { revision }))).json();
  if (isLost) byId("trouble").textContent = "";
  isLost = false;
  if (!changing && asked === revision) showState(state);
  await sleep(250);
}, (error) => {
  isLost = true;
  showLost(error);
});

document.title = `vidfix: ${data.source}`;
byId("source").textContent = data.source;
byId("layout").onchange = (event) => (byId("pictures").className = `divider ${event.target.value}`);
for (const what of ["Pause", "Snapshot", "Record"]) {
  byId(what.toLowerCase()).onclick = () => act(what, { action: what.toLowerCase() });
}
byId("download").href = url("config.yaml");
byId("download").onclick = (event) => {
  if (!changing) return;
  event.preventDefault(); // it would lack the change that is under way
  changes.then(() => event.target.click());
};
