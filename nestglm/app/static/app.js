// Every form and button reaches the server as one input, "action". A form with data-live is sent as it is edited.
const limit = Number(document.currentScript.dataset.limit);
const openBoxes = new Set();
let showNext = null;

function send(action, value, form) {
  const fields = {};
  for (const field of form ? form.elements : []) if (field.name) fields[field.name] = [];
  for (const [name, text] of form ? new FormData(form) : []) fields[name].push(text);
  Shiny.setInputValue("action", { action, value, form: fields }, { priority: "event" });
}

document.addEventListener("submit", (event) => {
  event.preventDefault();
  const action = event.target.dataset.action;
  if (!action) return;
  showNext = action === "fit" ? "ranking_panel" : "reading_panel";
  send(action, "", event.target);
});

document.addEventListener("input", (event) => {
  const form = event.target.form;
  if (form?.dataset.live) send(form.dataset.live, "", form);
});

document.addEventListener("click", (event) => {
  const button = event.target.closest("button[data-action]");
  if (!button) return;
  if (button.dataset.action !== "tab") return send(button.dataset.action, button.value);
  const tab = document.querySelector(`#tab a[data-value="${button.value}"]`);
  tab.click();
  tab.focus();
  scrollTo(0, 0);
});

// A file that is too large is refused before any of it is sent.
document.addEventListener("change", (event) => {
  if (event.target.type !== "file") return;
  const box = event.target.closest(".upload");
  document.querySelector(".too-large")?.remove();
  showNext = "reading_panel";
  if (![...event.target.files].some((file) => file.size > limit * 1e6)) return;
  event.stopImmediatePropagation();
  event.target.value = "";
  const message = Object.assign(document.createElement("p"), { className: "refusal too-large", role: "alert" });
  message.textContent = `That file is over the limit of ${limit} MB. Leave out the sheets or columns that you don't need.`;
  box.append(message);
}, true);

document.addEventListener("toggle", ({ target }) => {
  if (target.id && target.isConnected) target.open ? openBoxes.add(target.id) : openBoxes.delete(target.id);
}, true);

// A panel that is drawn again keeps its boxes open, and the keyboard goes on from what is new.
new MutationObserver(() => {
  for (const id of openBoxes) document.getElementById(id)?.setAttribute("open", "");
  const heading = showNext && document.querySelector(`#${showNext} h2:not([data-seen])`);
  for (const seen of document.querySelectorAll("h2")) seen.dataset.seen = "";
  if (!heading) return;
  showNext = null;
  heading.focus({ preventScroll: true });
  if (heading.getBoundingClientRect().top > innerHeight / 2) heading.scrollIntoView();
  else heading.scrollIntoView({ block: "nearest" });
}).observe(document.body, { childList: true, subtree: true });

$(document).on("shiny:disconnected", () => {
  document.body.classList.add("ended");
  const message = Object.assign(document.createElement("p"), { className: "refusal ending", role: "alert" });
  message.textContent = "This page has lost the app, which has ended or is open in another tab. Reload to go on here.";
  document.querySelector("header").after(message);
});

Shiny.addCustomMessageHandler("download", (message) => {
  Object.assign(document.createElement("a"), { href: message.address, download: "" }).click();
});
