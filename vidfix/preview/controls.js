const SLIDER_STEPS = 200;
const NUMBER_WIDTH = 5; // characters; with room for these, a slider keeps its length while it is dragged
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

/** Return a number's text with a decimal point, since some keypads have only a comma. */
function withDecimalPoint(text) {
  const mayMarkThousands = /^-?[1-9]\d{0,2},\d{3}$/.test(text); // The server explains this one.
  return mayMarkThousands ? text : text.replace(/^(-?\d*),(\d+)$/, "$1.$2");
}

// Each kind of editor returns its elements, and the function that shows a value in them.

function numberEditor(parameter, send) {
  const { name, low, high } = parameter;
  const scale = sliderScale(parameter);
  const slider = rangeInput({ max: scale.steps, hidden: low === null || high === null, ariaLabel: `${name} slider` });
  // This is a text field, because type=number silently drops a decimal comma.
  const number = field(name, { type: "text", className: "number", inputMode: low < 0 ? "text" : "decimal" });
  const auto = make("input", { type: "checkbox", autocomplete: "off", ariaLabel: `${name} automatic` });
  const fit = () => (number.style.width = `${Math.max(NUMBER_WIDTH, number.value.length) + 0.5}ch`);
  const write = (value) => {
    number.value = value ?? "";
    auto.checked = value === null;
    fit();
  };
  const show = (value) => {
    write(value);
    // A slider that already gives this value stays, or the arrow keys could never leave it.
    const isElsewhere = scale.value(slider.value) !== Number(value);
    if (value !== null && Number.isFinite(Number(value)) && isElsewhere) slider.value = scale.position(Number(value));
  };
  slider.value = scale.steps / 2;
  slider.oninput = () => write(scale.value(slider.value));
  slider.onchange = () => send(String(scale.value(slider.value)));
  number.oninput = fit;
  number.onchange = () => send(withDecimalPoint(number.value.trim()) || null);
  auto.onchange = () => send(auto.checked ? null : String(scale.value(slider.value)));
  return { elements: [slider, number, ...(parameter.optional ? [make("label", { className: "dim" }, auto, "auto")] : [])], show };
}

function booleanEditor({ name }, send) {
  const box = field(name, { type: "checkbox", onchange: () => send(box.checked) });
  return { elements: [make("label", {}, box)], show: (value) => (box.checked = value) };
}

function areaEditor({ name }, send) {
  const text = field(name, { type: "text", className: "area", placeholder: "x, y, width, height", onchange: () => send(text.value) });
  return { elements: [text], show: (value) => (text.value = value ?? "") };
}

function choiceEditor({ name, optional, choices }, send) {
  const options = [...(optional ? ["auto"] : []), ...choices].map((choice) => make("option", {}, choice));
  const select = make("select", { name, ariaLabel: name, autocomplete: "off", onchange: () => send(select.value) }, ...options);
  return { elements: [select], show: (value) => (select.value = value ?? "auto") };
}

const field = (name, properties) => make("input", { name, ariaLabel: name, autocomplete: "off", ...properties });
const EDITORS = { boolean: booleanEditor, area: areaEditor, choice: choiceEditor };

/**
 * Return the control for one parameter, and the function that gives it the server's value.
 * It shows that value, except while the user is editing it or a refusal is being explained.
 * `send` resolves to the server's reason if the value is refused, and rejects if no answer comes.
 */
function control(parameter, send) {
  let applied = parameter.value;
  let shown; // This is the value in the editor, or undefined once the user has touched it.
  let isEditing = false;
  let isRefused = false;
  let pending = 0;
  let seenRevision = null;

  const help = make("div", { className: "help dim", hidden: true }, parameter.help);
  const error = make("div", { className: "error", role: "alert", hidden: true });
  const name = make("button", { className: "name", title: parameter.help, ariaExpanded: false }, parameter.name);
  const resetLabel = `Reset ${parameter.name} to its default`;
  const reset = make("button", { className: "reset", title: resetLabel, ariaLabel: resetLabel }, "↺");
  const hasDefault = parameter.optional || (parameter.default ?? null) !== null;
  const editor = (EDITORS[parameter.type] ?? numberEditor)(parameter, submit);
  const inputs = make("span", { className: "inputs" }, ...editor.elements);
  const explain = (message) => Object.assign(error, { textContent: message, hidden: !message });

  function show(value) {
    if (value !== shown) editor.show(value);
    shown = value;
    reset.disabled = !hasDefault || value === parameter.default;
  }

  async function submit(value) {
    isEditing = false;
    show(value);
    pending += 1;
    try {
      const refusal = await send(value);
      isRefused = Boolean(refusal);
      explain(refusal ?? "");
      if (isRefused && inputs.contains(document.activeElement)) error.scrollIntoView({ block: "nearest" });
    } catch (failure) {
      isRefused = false;
      explain(`The change to ${value ?? "auto"} was not confirmed: ${failure.message}`);
      if (!isEditing) show(applied);
    }
    pending -= 1;
  }

  function update({ value }, revision) {
    const isNewConfig = revision !== seenRevision;
    [applied, seenRevision] = [value, revision];
    if (isEditing || pending) return;
    if (isNewConfig && !(isRefused && inputs.contains(document.activeElement))) {
      isRefused = false;
      explain("");
    }
    if (!isRefused) show(applied);
  }

  name.onclick = () => {
    help.hidden = !help.hidden;
    name.ariaExpanded = !help.hidden;
  };
  reset.onclick = () => submit(parameter.default);
  inputs.oninput = () => {
    isEditing = true;
    shown = undefined;
  };
  // An edit that ends where it began has no change event.
  inputs.addEventListener("focusout", () => (isEditing = false));
  inputs.addEventListener("pointerup", ({ target }) => target.type === "range" && (isEditing = false));
  return { element: make("div", { className: "control" }, name, inputs, reset, help, error), update };
}
