// Follows `eegshift stream --commands`. From a page of your own, use the whole address,
// http://127.0.0.1:8765/events, and name that page's origin with --allow-origin.
const events = new EventSource("events");

const byId = (id) => document.getElementById(id);
const inWords = (name) => name.replaceAll("_", " ");
const steps = { left_hand: -10, right_hand: 10 };
let position = 50;

events.onmessage = (event) => {
  const { command } = JSON.parse(event.data);
  if (Object.hasOwn(steps, command)) {
    position = Math.min(90, Math.max(10, position + steps[command]));
    byId("ball").style.left = `${position}%`;
  }
  byId("last").textContent = `Last command: ${inWords(command)}`;
};

// The rest is optional. After each decision, "status" tells how near each class is to being sent.
const statuses = new EventSource("status");
const bars = new Map();
const STATES = {
  starting: "Rest while the decoder gets to know today's signal.",
  listening: "Listening.",
  paused: "Sent. Rest for a moment.",
  stopped: "No commands until the signal is good again.",
};

function barOf(name) {
  if (!bars.has(name)) {
    const label = Object.assign(document.createElement("span"), { textContent: inWords(name) });
    const track = Object.assign(document.createElement("div"), { className: "bar" });
    bars.set(name, track.appendChild(document.createElement("div")));
    byId("evidence").append(label, track);
  }
  return bars.get(name);
}

statuses.onmessage = (event) => {
  const { state, evidence, threshold, fault } = JSON.parse(event.data);
  for (const [name, value] of Object.entries(evidence)) barOf(name).style.transform = `scaleX(${value})`;
  byId("evidence").style.setProperty("--threshold", `${100 * threshold}%`);
  byId("track").hidden = !Object.keys(steps).some((name) => bars.has(name));
  byId("status").textContent = STATES[state];
  byId("fault").textContent = fault;
};
statuses.onerror = () => (byId("status").textContent = "Not connected.");
