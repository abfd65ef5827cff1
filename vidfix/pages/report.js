document.title = `vidfix: ${data.title}`;
byId("title").textContent = data.title;
byId("subtitle").textContent = `${data.frames} frame${data.frames === 1 ? "" : "s"} · vidfix ${data.version}`;
byId("config").textContent = data.config;

for (const [id, prefix] of [["warnings", "Warning: "], ["findings", ""], ["notices", "Note: "]]) {
  byId(id).append(...data[id].map((text) => make("p", {}, prefix + text)));
  byId(id).hidden = !data[id].length;
}

/** Return a row of the timeline, with a bar for each point. A value of `top` fills the row's height. */
function lane(label, points, top) {
  const { times } = data;
  const end = times.at(-1) + (times.at(-1) - times[0]) / (times.length - 1);
  const bars = points.map((point, index) => {
    const y = 1 - (point?.[0] ?? 0) / top;
    const right = times[index + 1] ?? end;
    return `M${times[index]},1V${y}H${right}V1Z`;
  });
  const viewBox = `${times[0]} 0 ${end - times[0]} 1`;
  return [make("span", {}, label), svg("svg", { viewBox, preserveAspectRatio: "none" }, svg("path", { d: bars.join("") }))];
}

if (data.lanes.length && data.times.length > 1) {
  byId("timeline").append(...data.lanes.flatMap(({ label, points }) => lane(`${label}, 0 to 100%`, points, 1)));
  if (data.change) {
    const top = Math.ceil(Math.max(...data.change.map(([mean]) => mean)));
    byId("timeline").append(...lane(`Change, 0 to ${top} of 255 levels`, data.change, top));
  }
  byId("timeline").append(make("span"), timeAxis(data.times));
}

const levels = (change) => `${Number(change.toPrecision(2))} levels`;

/** Return the button that shows a moment. It names the time, the stages that acted, and their change. */
function momentButton(moment) {
  const details = data.change ? [...moment.stages, levels(moment.change)] : [];
  return make("button", { title: `frame ${moment.frame}` },
    clock(moment.time), make("span", { className: "dim" }, ...details.map((detail) => ` · ${detail}`)));
}

const show = divider(byId("pictures"), data.change ? data.labels : data.labels.slice(-1));
// Where two frames look the same, one of them is enough.
const isUnchanged = data.labels.length > 1 && !data.change;
const moments = isUnchanged ? data.moments.slice(0, 1) : data.moments;
const buttons = moments.map(momentButton);
buttons.forEach((button, index) => {
  button.onclick = () => {
    show(moments[index].pictures.map((jpeg) => `data:image/jpeg;base64,${jpeg}`));
    buttons.forEach((other) => (other.ariaPressed = other === button));
  };
});
const changes = moments.map((moment) => moment.change);
buttons[changes.lastIndexOf(Math.max(...changes))]?.onclick();
if (data.frames > 1 && !isUnchanged) byId("moments").append(...buttons);
byId("moments-title").textContent = data.change ? "Where the images differ" : "The image";
if (isUnchanged) {
  byId("moments-note").textContent = "No frame differs visibly, so there is nothing to compare.";
} else if (data.change) {
  const subject = data.frames > 1 ? "The average frame differs" : "They differ";
  byId("moments-note").textContent = `${subject} by ${levels(data.meanChange)}, of 255 from black to white.`;
}

const isTiming = (series) => /_ms(_\d+)?$/.test(series.name);
const isInTimeline = (series) => /_weight(_\d+)?$/.test(series.name);
for (const series of data.series.filter((each) => !isTiming(each) && !isInTimeline(each))) {
  plot(byId("plots"), series)(data.times, series.points, series.summary[0]);
}

const timings = data.series.filter(isTiming);
const total = timings.reduce((sum, series) => sum + series.summary[0], 0);
for (const { name, summary: [mean] } of timings) {
  const share = make("div", { className: "share" });
  share.style.width = `${(100 * mean) / total}%`;
  byId("timings").append(make("span", {}, name.replace("_ms", "")), share, make("span", {}, `${mean.toFixed(1)} ms a frame`));
}

if (timings.length && data.frameMs) {
  byId("timings").append(make("p", { className: "dim" }, `A frame of this video lasts ${data.frameMs.toFixed(1)} ms.`));
}

for (const section of document.querySelectorAll("section")) {
  section.hidden = !section.lastElementChild.hasChildNodes();
}
