// The server holds all state and all rules. Text reaches the page only as text nodes and field values.

const TASKS = { yon: "YoN", mcq: "MCQ", vqa: "VQA", cap: "Caption" };
const ORIGINS = { model: "Model-drafted:", table: "Imported from", review: "Edited by" };
const REASONS = { unnatural: "unnatural", nsfw: "NSFW" };
const ADVICE = {
  yon: "Ask about one detail of this picture.",
  mcq: "Two to four options, alike in length and part of speech. Empty ones are dropped.",
  vqa: "Ask about one detail, with an answer of fewer than five words.",
  cap: "Ask for a description of 30 to 40 words.",
};
const SAVED = {
  accept: "Saved.",
  edit: "Saved. The next mpd annotate asks only this question again.",
  propose: "Saved. The old question is asked until another reviewer confirms yours.",
  confirm: "Confirmed. The next mpd annotate asks only this question again.",
  reject: "The redesign is dropped, and the old question stays.",
  restore: "The image is back. If the dataset was scored without it, run mpd annotate and mpd score.",
};
const MOST_OPTIONS = 4;

const $ = (id) => document.getElementById(id);
let reviewer = sessionStorage.getItem("reviewer");
let card = null;
let choice = "";
let busy = false;

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function say(id, text) {
  $(id).textContent = text;
  $(id).hidden = !text;
}

// Talking to the server

async function request(url, options) {
  const response = await fetch(url, options).catch(() => {
    throw new Error("The server does not answer. Start mpd review again and repeat the step.");
  });
  if (response.ok) return response.status === 204 ? null : response.json();
  const { error } = await response.json().catch(() => ({ error: `The server failed (${response.status}).` }));
  throw Object.assign(new Error(error), { stale: response.status === 409 });
}

/** One request at a time, so that no key acts on a card that the reviewer has not seen. */
async function alone(work) {
  if (busy) return;
  document.body.ariaBusy = busy = true;
  say("error", "");
  say("status", "");
  try {
    await work();
  } catch (error) {
    if (!card) $("main").before($("error"));
    say("error", error.message);
  } finally {
    document.body.ariaBusy = busy = false;
  }
}

async function load(move, start) {
  const next = await request(`card?${new URLSearchParams({ reviewer, move, ...(start && { start }) })}`);
  const newImage = next.reference_id !== card?.reference_id;
  card = next;
  if (newImage) {
    Object.assign($("picture"), { className: "", src: `images/${encodeURIComponent(card.reference_id)}` });
  }
  render();
  await $("picture").decode().catch(() => request($("picture").src));
}

const go = (move, start = card?.id) => alone(() => load(move, start));

function act(kind, { then = "open", saved = SAVED[kind], ...fields } = {}) {
  return alone(async () => {
    const body = JSON.stringify({ reviewer, card: card.id, version: card.version, kind, ...fields });
    try {
      await request("card", { method: "POST", headers: { "Content-Type": "application/json" }, body });
    } catch (error) {
      if (error.stale) await load("stay", card.id);
      if (error.stale && kind === "edit") {
        error.message += ` You wrote: ${[fields.question, ...fields.options].join(" / ")}`;
      }
      throw error;
    }
    await load(then, card.id);
    say("status", saved);
  });
}

// Showing a card

/** The wording to show: a waiting redesign, or else the question with its reviewer's answer. */
const wording = () => (["proposed", "done"].includes(card.state) && card.question ? card.step : card.question);
const choicesOf = (question) => (question?.task === "yon" ? ["yes", "no"] : (question?.options ?? []));

function render() {
  const { state, question, own } = card;
  const answering = state === "open" || state === "done";
  const shown = wording();
  $("main").hidden = false;
  setEditing(false);
  renderSurroundings();
  say("question", shown?.question ?? "This image has no questions yet.");
  say("note", note());
  say("origin", question && answering ? origin() : "");
  choose(shown?.answer ?? "");
  $("answer").value = shown?.answer ?? "";
  $("answer").disabled = !answering;
  $("writing").hidden = !question || choicesOf(shown).length > 0;
  $("accept").hidden = !answering;
  $("unlock").hidden = !question || !(answering || own);
  $("confirm").hidden = state !== "proposed" || own;
  $("reject").hidden = state !== "proposed";
  $("reject-label").textContent = own ? "Withdraw" : "Reject";
  $("restore").hidden = state !== "excluded";
  $("onward").hidden = state !== "excluded" && !own;
  $("excluding").hidden = state === "excluded";
  $("picture").classList.toggle("excluded", state === "excluded");
}

function renderSurroundings() {
  const { done, total, proposed, left, image, images } = card.progress;
  const waiting = proposed ? `, ${proposed} to confirm` : "";
  Object.assign($("bar"), { max: total || 1, value: done });
  say("count", `${done} of ${total} checked${waiting}`);
  say("finished", left ? "" : `Nothing is left for you.${proposed ? " Your redesigns need another reviewer." : ""}`);
  say("dataset", card.dataset);
  say("reviewer", reviewer);
  say("source", card.source);
  say("place", `image ${image} of ${images}`);
  const link = (id, text, more) => make("button", { onclick: () => go("stay", id), ...more }, text);
  $("siblings").replaceChildren(
    ...card.siblings.map(({ id, task, state }) =>
      link(id, TASKS[task], { className: state, ariaCurrent: id === card.id }),
    ),
  );
  $("excluded").hidden = !card.excluded.length;
  say("excluded-count", `Excluded images (${card.excluded.length})`);
  $("excluded-list").replaceChildren(...card.excluded.map(({ id, source }) => link(id, source)));
}

function note() {
  const { state, exclusion, question, step, own } = card;
  if (state === "excluded") {
    return (
      `Excluded as ${REASONS[exclusion.reason] ?? exclusion.reason} by ${exclusion.reviewer}. ` +
      "Leaderboards and exports now leave it out. Run mpd score to take it out of the MOS and its scale."
    );
  }
  if (state !== "proposed") return "";
  const who = own ? "Your redesign waits for another reviewer." : `${step.reviewer} redesigned this question.`;
  const options = question.options?.length ? ` (${question.options.join(" / ")})` : "";
  return `${who}\nIt would replace: ${question.question}${options}`;
}

function origin() {
  const { origin, author } = card.question;
  const checked = card.state === "done" ? ` Checked by ${card.step.reviewer}.` : "";
  return `${ORIGINS[origin] ?? origin} ${author}.${checked}`;
}

function choose(answer) {
  choice = answer;
  const disabled = card.state === "proposed" || card.state === "excluded";
  const buttons = choicesOf(wording()).map((option, index) => {
    const key = card.question.task === "yon" ? option[0] : String(index + 1);
    const properties = { role: "radio", ariaChecked: option === answer, disabled, onclick: () => choose(option) };
    const button = make("button", properties, option, make("kbd", {}, key.toUpperCase()));
    button.dataset.key = key;
    return button;
  });
  $("choices").replaceChildren(...buttons);
  $("choices").hidden = !buttons.length;
}

const currentAnswer = () => ($("choices").hidden ? $("answer").value : choice);

// Editing

function setEditing(editing) {
  $("editing").hidden = !editing;
  $("reading").hidden = $("tools").hidden = $("siblings").inert = $("rename").disabled = editing;
  document.activeElement.blur();
}

function unlock() {
  const { task, question } = wording();
  const options = choicesOf(wording());
  const rows = Array.from({ length: task === "mcq" ? MOST_OPTIONS : options.length }, (_, index) => {
    const value = options[index] ?? "";
    const checked = value !== "" && value === choice;
    const radio = make("input", { type: "radio", name: "right", checked, ariaLabel: `Option ${index + 1} is right` });
    const text = make("textarea", { rows: 1, value, disabled: task === "yon", ariaLabel: `Option ${index + 1}` });
    return make("div", {}, radio, text);
  });
  $("new-choices").replaceChildren($("new-choices").firstElementChild, ...rows);
  $("new-choices").hidden = !rows.length;
  $("new-writing").hidden = rows.length > 0;
  $("new-question").value = question;
  $("new-answer").value = currentAnswer();
  say("advice", ADVICE[task]);
  say("status", "");
  labelSaving();
  setEditing(true);
  $("new-question").focus();
}

const isRedesign = () => $("new-question").value.trim() !== card.question.question.replace(/\r\n?/g, "\n").trim();
const labelSaving = () => say("save-label", isRedesign() ? "Propose redesign" : "Save");

function save() {
  const rows = [...$("new-choices").querySelectorAll("div")];
  const text = (row) => row?.lastChild.value.trim() ?? "";
  const options = card.question.task === "mcq" ? rows.map(text).filter(Boolean) : [];
  const answer = rows.length ? text(rows.find((row) => row.firstChild.checked)) : $("new-answer").value;
  const question = isRedesign() ? $("new-question").value : card.question.question;
  const reworded = JSON.stringify(options) !== JSON.stringify(card.question.options ?? []);
  act("edit", { question, options, answer, saved: SAVED[isRedesign() ? "propose" : reworded ? "edit" : "accept"] });
}

// Keys and buttons

function onKey(event) {
  if ($("welcome").open || event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  const key = event.key.toLowerCase();
  if (event.target.matches("textarea, input")) {
    if (key === "escape" && $("editing").hidden) return event.target.blur();
    if (key !== "escape" && (key !== "enter" || event.shiftKey)) return;
  } else if (key === "enter" && event.target.matches("button, summary")) {
    return;
  } else if (key === "a" && $("answer").checkVisibility()) {
    event.preventDefault();
    $("answer").focus();
    return $("answer").select();
  }
  const button = [...document.querySelectorAll("[data-key]")].find((b) => b.dataset.key === key && b.checkVisibility());
  if (!button) return;
  event.preventDefault();
  if (!busy && (!event.repeat || key.startsWith("arrow"))) button.click();
}

function askName() {
  $("name").value = reviewer ?? localStorage.getItem("reviewer") ?? "";
  $("welcome").showModal();
  $("name").select();
}

$("signing").onsubmit = (event) => {
  event.preventDefault();
  reviewer = $("name").value.trim();
  for (const storage of [sessionStorage, localStorage]) storage.setItem("reviewer", reviewer);
  $("welcome").close();
  go("open", null);
};
$("welcome").onclose = () => reviewer || askName();
$("rename").onclick = askName;
$("accept").onclick = () => act("accept", { answer: currentAnswer() });
$("confirm").onclick = () => act("confirm");
for (const kind of ["reject", "restore", "unnatural", "nsfw"]) $(kind).onclick = () => act(kind, { then: "stay" });
$("unlock").onclick = unlock;
$("save").onclick = save;
$("cancel").onclick = () => {
  say("error", "");
  setEditing(false);
};
$("new-question").oninput = labelSaving;
$("zoom").onclick = () => {
  $("picture").classList.toggle("zoomed");
  $("picture").scrollIntoView({ block: "center", inline: "center" });
};
for (const button of document.querySelectorAll("[data-move]")) button.onclick = () => go(button.dataset.move);
document.addEventListener("keydown", onKey);
// A clicked button gives up the focus, so that Enter accepts and does not press it again.
document.addEventListener("click", (event) => event.detail && event.target.closest("button, summary")?.blur());

if (reviewer) go("open", null);
else askName();
