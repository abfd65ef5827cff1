document.title = `vidfix: ${data.title}`;
byId("title").textContent = data.title;
byId("subtitle").textContent = `${data.frames} frame${data.frames === 1 ? "" : "s"} · vidfix ${data.version}`;
byId("config").textContent = data.config;

const show = divider(byId("pictures"), data.labels);
const buttons = data.snapshots.map((snapshot) => {
  const button = make("button", { title: `frame ${snapshot.frame}` }, `${snapshot.time.toFixed(2)} s`);
  button.onclick = () => {
    show(snapshot.pictures.map((picture) => `data:image/jpeg;base64,${picture}`));
    buttons.forEach((other) => (other.ariaPressed = other === button));
  };
  return button;
});
if (buttons.length > 1) byId("snapshots").append(...buttons);
buttons[buttons.length >> 1]?.onclick();

const isTiming = (series) => /_ms(_\d+)?$/.test(series.name);
for (const series of data.series.filter((each) => !isTiming(each))) {
  plot(byId("plots"), series.name, series.note)(data.times, series.points, series.summary[0]);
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
