// Shows the screen that the recorder sends, and tells it when a cue was drawn.

const byId = (id) => document.getElementById(id);
const inWords = (name) => name.replaceAll("_", " ");
const READING_TIME = 1500; // ms in which the instructions cannot be skipped, as by a second press of Enter
let shown = {};
let mayGoOnAt = 0;

function tell(message) {
  fetch("message", { method: "POST", body: JSON.stringify(message) }).catch(() => {});
}

function tellDrawn(number, pageTime) {
  tell({ number, drawn: (Date.now() - performance.now() + pageTime) / 1000 });
}

// Chromium and its kin say when a frame was presented. Elsewhere, the start of the next frame stands for that.
const timesFrames = PerformanceObserver.supportedEntryTypes.includes("element");
if (timesFrames) {
  new PerformanceObserver((list) => {
    for (const entry of list.getEntries()) tellDrawn(Number(entry.identifier), entry.renderTime);
  }).observe({ type: "element" });
}

function drawCue(screen) {
  const word = document.createElement("div"); // only an element's first paint is timed
  word.setAttribute("elementtiming", screen.number);
  word.textContent = inWords(screen.cue);
  byId("centre").replaceChildren(word);
  requestAnimationFrame(() => requestAnimationFrame(() => {
    const nextFrame = performance.now();
    // The recorder takes the first answer, so in Chromium this one is only a safeguard.
    setTimeout(() => tellDrawn(screen.number, nextFrame), timesFrames ? 1000 : 0);
  }));
}

function begin(screen) {
  document.body.dataset.stage = screen.stage;
  for (const element of document.querySelectorAll("[data-stages]")) {
    element.hidden = !element.dataset.stages.split(" ").includes(screen.stage);
  }
  byId("source").textContent = screen.source ?? "";
  byId("note").textContent = screen.note ?? "";
  if (screen.stage === "cue") drawCue(screen);
  else byId("centre").textContent = "+";
  if (screen.stage === "instructions") {
    mayGoOnAt = performance.now() + READING_TIME;
    byId("classes").textContent = screen.classes.map(inWords).join(", ");
    byId("about-bar").hidden = !screen.feedback;
    byId("length").textContent = `Runs: ${screen.runs}. Minutes in all, without the breaks: ${screen.minutes}.`;
  }
}

function electrode([name, fault]) {
  const item = document.createElement("li");
  item.textContent = `${name}: ${fault ?? "good"}`;
  item.classList.toggle("faulty", fault !== null);
  return item;
}

function paragraph(text) {
  return Object.assign(document.createElement("p"), { textContent: text });
}

function drawBar({ probability, gathered, fault }) {
  byId("filled").style.transform = `scaleX(${probability ?? 0})`;
  byId("gathered").style.transform = `scaleX(${gathered})`;
  byId("fault").textContent = fault;
}

function show(screen) {
  const isNew = screen.number !== shown.number;
  shown = screen;
  if (isNew) begin(screen);
  byId("electrodes").replaceChildren(...(screen.connected ? screen.electrodes ?? [] : []).map(electrode));
  byId("no-signal").hidden = screen.connected !== false;
  byId("next").disabled = !screen.connected || performance.now() < mayGoOnAt;
  byId("summary").replaceChildren(...screen.summary.map(paragraph));
  byId("feedback").hidden = !screen.bar;
  drawBar(screen.bar ?? { gathered: 0, fault: "" });
  if (!byId("next").hidden) byId("next").focus();
}

const events = new EventSource("events");
events.onmessage = (event) => {
  show(JSON.parse(event.data));
  if (["done", "ended"].includes(shown.stage)) events.close();
};
events.onerror = () => show({ stage: "ended", note: "The connection to it was lost.", summary: shown.summary ?? [] });

byId("next").onclick = () => tell({ number: shown.number, next: true });
document.onkeydown = (event) => {
  if (event.repeat && event.key === "Enter") event.preventDefault();
  if (event.key === "Escape") tell({ pause: true });
};
document.onvisibilitychange = () => {
  if (document.hidden) tell({ pause: true });
};
