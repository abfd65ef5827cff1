const REFRESH_MS = 1000;

let answeredAt = null; // This is the Unix time of the latest state.

/** Return a button in the header that names a camera in trouble, and scrolls to its card. */
function troubleButton({ name }) {
  const element = make("button", { onclick: () => byId(`camera ${name}`).scrollIntoView() });
  function update(camera) {
    const [label, tone] = health(camera);
    element.className = tone;
    setText(element, `${name}: ${label.toLowerCase()}`);
  }
  return { element, update };
}

const showCards = keyedList(byId("cameras"), ({ name }) => name, card);
const showTroubled = keyedList(byId("troubled"), ({ name }) => name, troubleButton);

function showCameras({ cameras, refusal, has_token }) {
  const withTone = (tone) => cameras.filter((camera) => health(camera)[1] === tone);
  const live = cameras.filter(({ state }) => state === "streaming").length;
  showCards(cameras, has_token);
  showTroubled([...withTone("bad"), ...withTone("waiting")]);
  showSummary(cameras.length ? `${live} of ${cameras.length} live` : "");
  setText(byId("refusal"), refusal ? `The edited file is not in use: ${refusal}` : "");
}

/** Show the summary, which is also in the tab's title. With a `loss`, the cards are out of date. */
function showSummary(text, loss = "") {
  setText(byId("summary"), text);
  setText(byId("lost"), loss);
  byId("summary").className = loss ? "error" : "dim";
  byId("cameras").classList.toggle("stale", Boolean(loss));
  document.title = text ? `${text} · vidfix cameras` : "vidfix cameras";
}

function showDisconnected({ message }) {
  const age = answeredAt ? ` This page shows the cameras as they were at ${moment(answeredAt)}.` : "";
  showSummary(message, `${message}.${age} It keeps trying.`);
  showTroubled([]);
  for (const state of document.querySelectorAll(".state")) setText(state, "Unknown");
}

/** Show the form for the token in place of the cameras, and resolve once one has been entered. */
function askForToken(reason) {
  showCameras({ cameras: [] });
  answeredAt = null;
  setText(byId("wrong"), reason);
  byId("login").hidden = false;
  byId("token").select();
  return new Promise((done) => {
    byId("login").onsubmit = (event) => {
      event.preventDefault();
      // The token outlasts a reload there, without being in the address.
      history.replaceState({ token: byId("token").value.trim() }, "");
      setText(byId("wrong"), "");
      done();
    };
  });
}

async function refresh() {
  const response = await request(url("page/state"));
  if (response.status === 401) {
    if (!token()) return askForToken("");
    return askForToken(answeredAt ? "The token has changed." : "That token is wrong.");
  }
  if (!response.ok) throw new Error(`vidfix answers ${response.status} ${response.statusText}`);
  byId("login").hidden = true;
  byId("login").reset();
  answeredAt = Date.now() / 1000;
  showCameras(await response.json());
}

byId("login").onsubmit = (event) => event.preventDefault();
repeat(() => Promise.all([document.hidden || refresh(), sleep(REFRESH_MS)]), showDisconnected);
