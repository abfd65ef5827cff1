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
  const maxChange = Math.max(1, ...data.change.map(([mean]) => mean));
  byId("timeline").append(
    ...data.lanes.flatMap(({ label, points }) => lane(label, points, 1)),
    ...lane(`Change, 0 to ${maxChange.toFixed(0)} levels`, data.change, maxChange),
    make("span"), timeAxis(data.times));
}

const show = divider(byId("pictures"), data.labels);
const buttons = data.moments.map((moment) => {
  const change = data.change ? [make("span", { className: "dim" }, ` · ${moment.change.toFixed(1)} levels`)] : [];
  const button = make("button", { title: `frame ${moment.frame}` }, clock(moment.time), ...change);
  button.onclick = () => {
    show(moment.pictures.map((jpeg) => `data:image/jpeg;base64,${jpeg}`));
    buttons.forEach((other) => (other.ariaPressed = other === button));
  };
  return button;
});
const changes = data.moments.map((moment) => moment.change);
byId("moments-title").textContent = data.change && buttons.length > 1 ? "The moments that differ most" : "The image";
if (buttons.length > 1) byId("moments").append(...buttons);
buttons[changes.lastIndexOf(Math.max(...changes))]?.onclick();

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

for (const section of document.querySelectorAll("section")) {
  section.hidden = !section.lastElementChild.hasChildNodes();
}
