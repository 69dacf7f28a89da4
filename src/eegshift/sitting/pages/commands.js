// Follows `eegshift stream --commands`. From a page of your own, use the whole address,
// http://127.0.0.1:8765/events, and name that page's origin with --allow-origin.
const events = new EventSource("events");

const steps = { left_hand: -10, right_hand: 10 };
const line = document.getElementById("status");
let position = 50;

events.onmessage = (event) => {
  const { command } = JSON.parse(event.data);
  if (Object.hasOwn(steps, command)) {
    position = Math.min(90, Math.max(10, position + steps[command]));
    document.getElementById("ball").style.left = `${position}%`;
  }
  line.textContent = `Last command: ${command}`;
};
events.onopen = () => (line.textContent = "Waiting for a command.");
events.onerror = () => (line.textContent = "Not connected.");
