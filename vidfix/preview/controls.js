const SLIDER_STEPS = 200;
const WIDE_RANGE = 20; // A slider whose range is more than this many times the default is logarithmic.

/** Return the conversions between a parameter's values and its slider's positions. */
function sliderScale({ low, high, type, odd, default: defaultValue }) {
  const span = high - low;
  const isInteger = type === "integer";
  const knee = Math.max(defaultValue - low, isInteger ? 1 : 0) || span;
  const isLogarithmic = span > WIDE_RANGE * knee;
  const steps = isInteger && !isLogarithmic ? Math.min(SLIDER_STEPS, span / (1 + odd)) : SLIDER_STEPS;
  const growth = Math.log1p(span / knee);
  const rounded = (value) => {
    if (isInteger) return odd ? 2 * Math.floor(value / 2) + 1 : Math.round(value);
    const decimals = Math.ceil(Math.log10(steps / (isLogarithmic ? growth * (value - low + knee) : span)));
    return Number(value.toFixed(Math.max(0, decimals)));
  };
  const position = (value) => {
    const share = isLogarithmic ? Math.log1p((value - low) / knee) / growth : (value - low) / span;
    return steps * share;
  };
  const value = (at) => {
    const offset = isLogarithmic ? knee * Math.expm1((growth * at) / steps) : (span * at) / steps;
    return Math.min(high, Math.max(low, rounded(low + offset)));
  };
  return { steps, position, value };
}

function numberInputs(parameter, send) {
  const { name, value, low, high } = parameter;
  const scale = sliderScale(parameter);
  const slider = make("input", { type: "range", max: scale.steps, hidden: low === null || high === null, ariaLabel: `${name} slider` });
  // This is a text field, because type=number silently drops a decimal comma.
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
  // Some keypads have only a comma. Before exactly three digits it may mark thousands,
  // so there it is left for the server to reject.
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

/**
 * Return the control for one parameter. A click on its name shows its help.
 * `send` resolves to an error message if the value is rejected.
 */
function control(parameter, send) {
  const help = make("div", { className: "help dim", hidden: true }, parameter.help);
  const error = make("div", { className: "error", role: "alert", hidden: true });
  const name = make("button", { className: "name", title: parameter.help, ariaExpanded: false }, parameter.name);
  name.onclick = () => {
    help.hidden = !help.hidden;
    name.ariaExpanded = !help.hidden;
  };
  const submit = async (value) => {
    const message = await send(value);
    Object.assign(error, { textContent: message ?? "", hidden: !message });
  };
  return make("div", { className: "control" }, name, make("span", { className: "inputs" }, ...inputs(parameter, submit)), help, error);
}
