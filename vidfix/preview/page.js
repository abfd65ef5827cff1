let revision = -1; // of the config that the controls show
let changing = 0;
let lastMessage = "";
let plots = new Map();

function say(text, isError) {
  Object.assign(byId("message"), { textContent: text, className: isError ? "error" : "dim" });
}

async function change(body) {
  changing += 1;
  const response = await fetch(url("change"), { method: "POST", body: JSON.stringify(body) }).finally(() => changing--);
  if (!response.ok) {
    say(await response.text(), true);
    revision = -1; // put the controls back
  } else if (body.key && body.key !== "method") {
    say("", false);
    revision = (await response.json()).revision; // the controls already show it
  }
}

function numberInputs(parameter, send) {
  const { name, low: min, high: max, value } = parameter;
  const step = parameter.type === "integer" ? 1 + parameter.odd : 10 ** Math.floor(Math.log10((max - min) / 100));
  const slider = make("input", { type: "range", min, max, step, value: value ?? (min + max) / 2, ariaLabel: `${name} slider` });
  const number = make("input", { type: "number", min, max, step: "any", value: value ?? "", name, ariaLabel: name });
  const auto = make("input", { type: "checkbox", checked: value === null, ariaLabel: `${name} automatic` });
  const set = (text) => {
    auto.checked = text === "";
    number.value = text;
    if (text !== "") slider.value = text;
    send(text === "" ? null : text);
  };
  slider.oninput = () => (number.value = slider.value);
  slider.onchange = () => set(slider.value);
  number.onchange = () => set(number.value);
  auto.onchange = () => set(auto.checked ? "" : slider.value);
  return [slider, number, ...(parameter.optional ? [make("label", { className: "dim" }, auto, "auto")] : [])];
}

function inputs(parameter, send) {
  const { name, value } = parameter;
  const common = { name, ariaLabel: name };
  if (parameter.type === "boolean") {
    return [make("input", { ...common, type: "checkbox", checked: value, onchange: (e) => send(e.target.checked) })];
  }
  const onchange = (event) => send(event.target.value);
  if (parameter.type === "area") {
    return [make("input", { ...common, type: "text", value: value ?? "", placeholder: "x, y, width, height", onchange })];
  }
  if (parameter.type !== "choice") return numberInputs(parameter, send);
  const choices = [...(parameter.optional ? ["auto"] : []), ...parameter.choices];
  const options = choices.map((choice) => make("option", { selected: choice === (value ?? "auto") }, choice));
  return [make("select", { ...common, onchange }, ...options)];
}

function stageCard({ name, method, methods, parameters }, stage) {
  const methodChoice = { name: "method", type: "choice", choices: methods, value: method, help: "" };
  const controls = [...(method ? [methodChoice] : []), ...parameters].map((parameter) =>
    make("div", { className: "control", title: parameter.help }, make("span", {}, parameter.name),
      make("span", { className: "inputs" }, ...inputs(parameter, (value) => change({ stage, key: parameter.name, value })))));
  const enabled = make("input", { type: "checkbox", className: "enabled", onchange: () => change({ stage, action: "switch" }) });
  const heading = make("div", { className: "spread" },
    make("label", {}, enabled, make("b", {}, ` ${name}`)), make("span", { className: "dim ms" }));
  return make("div", { className: "card stage" }, heading, ...controls);
}

function showState(state) {
  if (state.stages) {
    byId("stages").replaceChildren(...state.stages.map(stageCard));
    revision = state.revision;
  }
  [...byId("stages").children].forEach((card, stage) => {
    card.classList.toggle("off", !state.enabled[stage]);
    card.querySelector(".enabled").checked = state.enabled[stage];
    card.querySelector(".ms").textContent = `${state.stageTimes[stage]?.toFixed(1)} ms`;
  });
  const figures = `${state.fps.toFixed(1)} fps · delay ${(1000 * state.delay).toFixed(0)} ms · ${state.dropped} dropped`;
  byId("status").textContent = state.reconnecting ? "The source has stopped; reconnecting…" : figures;
  byId("pause").ariaPressed = state.paused;
  byId("record").ariaPressed = state.recording;
  if (state.message !== lastMessage) say((lastMessage = state.message), state.error);

  const names = Object.keys(state.series);
  if (names.join() !== [...plots.keys()].join()) {
    byId("plots").replaceChildren();
    plots = new Map(names.map((name) => [name, plot(byId("plots"), name)]));
  }
  for (const [name, values] of Object.entries(state.series)) {
    const points = values.map((value) => (value === null ? null : [value, value, value]));
    plots.get(name)(state.times, points, values.findLast((value) => value !== null));
  }
}

const unanswered = () => (byId("status").textContent = "vidfix is not answering");
const showPair = pairDivider(byId("pictures"));
let seen = "";
repeat(async () => {
  if (document.hidden) return sleep(200);
  const response = await fetch(url("pictures", { seen }));
  if (!response.ok) throw new Error(response.statusText);
  if (response.status === 204) return;
  seen = response.headers.get("Seen");
  await showPair(response);
}, unanswered);
repeat(async () => {
  const asked = revision;
  const state = await (await fetch(url("state", { revision }))).json();
  if (!changing && asked === revision) showState(state);
  await sleep(250);
}, unanswered);

document.title = `vidfix: ${data.source}`;
byId("source").textContent = data.source;
byId("download").href = url("config.yaml");
for (const action of ["pause", "snapshot", "record"]) byId(action).onclick = () => change({ action });
