const SLIDER_STEPS = 200;
const WIDE_RANGE = 20; // times the default; a slider over more than this is logarithmic

/** Between a parameter's values and its slider's positions. */
function sliderScale({ low, high, type, odd, default: usual }) {
  const [span, isWhole] = [high - low, type === "integer"];
  const knee = Math.max(usual - low, isWhole ? 1 : 0) || span;
  const isWide = span > WIDE_RANGE * knee;
  const steps = isWhole && !isWide ? Math.min(SLIDER_STEPS, span / (1 + odd)) : SLIDER_STEPS;
  const growth = Math.log1p(span / knee);
  const rounded = (value) => {
    if (isWhole) return odd ? 2 * Math.floor(value / 2) + 1 : Math.round(value);
    const decimals = Math.ceil(Math.log10(steps / (isWide ? growth * (value - low + knee) : span)));
    return Number(value.toFixed(Math.max(0, decimals)));
  };
  return {
    steps,
    position: (value) => steps * (isWide ? Math.log1p((value - low) / knee) / growth : (value - low) / span),
    value: (at) => Math.min(high, Math.max(low, rounded(low + (isWide ? knee * Math.expm1((growth * at) / steps) : (span * at) / steps)))),
  };
}

function numberInputs(parameter, send) {
  const { name, value, low, high } = parameter;
  const scale = sliderScale(parameter);
  const slider = make("input", { type: "range", max: scale.steps, hidden: low === null || high === null, ariaLabel: `${name} slider` });
  // Not type=number, which drops a decimal comma in silence.
  const number = make("input", { type: "text", className: "number", inputMode: low < 0 ? "text" : "decimal", name, ariaLabel: name });
  const auto = make("input", { type: "checkbox", ariaLabel: `${name} automatic` });
  const write = (text) => {
    number.value = text;
    number.style.width = `${Math.max(4, number.value.length + 0.5)}ch`;
  };
  const show = (text) => {
    write(text);
    auto.checked = text === "";
    if (text !== "" && Number.isFinite(Number(text))) slider.value = scale.position(Number(text));
  };
  const set = (text) => {
    show(text);
    send(text === "" ? null : String(text));
  };
  slider.value = scale.steps / 2;
  show(value ?? "");
  slider.oninput = () => write(scale.value(slider.value));
  slider.onchange = () => set(scale.value(slider.value));
  number.oninput = () => write(number.value);
  // Some keypads have only a comma. Before exactly three digits it may mark thousands, and is refused.
  number.onchange = () => set(number.value.trim().replace(/^(-?\d*),(?!\d{3}$)(\d+)$/, "$1.$2"));
  auto.onchange = () => set(auto.checked ? "" : scale.value(slider.value));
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
    const placeholder = "x, y, width, height";
    return [make("input", { ...common, type: "text", className: "area", value: value ?? "", placeholder, onchange })];
  }
  if (parameter.type !== "choice") return numberInputs(parameter, send);
  const choices = [...(parameter.optional ? ["auto"] : []), ...parameter.choices];
  const options = choices.map((choice) => make("option", { selected: choice === (value ?? "auto") }, choice));
  return [make("select", { ...common, onchange }, ...options)];
}

/** One parameter, with its help behind its name. `send` resolves to why a value was refused, if it was. */
function control(parameter, send) {
  const help = make("div", { className: "help dim", hidden: true }, parameter.help);
  const error = make("div", { className: "error", role: "alert", hidden: true });
  const name = make("button", { className: "name", title: parameter.help, ariaExpanded: false }, parameter.name);
  name.onclick = () => (name.ariaExpanded = !(help.hidden = !help.hidden));
  const tryOut = async (value) => {
    const refusal = await send(value);
    Object.assign(error, { textContent: refusal ?? "", hidden: !refusal });
  };
  return make("div", { className: "control" }, name, make("span", { className: "inputs" }, ...inputs(parameter, tryOut)), help, error);
}
