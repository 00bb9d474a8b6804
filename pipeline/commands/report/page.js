// The viewer. What it loads is described in album.py. Text from a store is only ever set as text, never as HTML.
"use strict";

const FRAME_MILLISECONDS = 250;
const element = (id) => document.getElementById(id);
const [browse, product, day, grid, position] = ["browse", "product", "day", "grid", "position"].map(element);
const instant = (time) => Date.parse(time + "Z");

let stores = [];
let scenes = [];
let shown = 0;
let timer = null;
let latestRequest = 0;

// Each list calls this, and so hands its content to the element that loaded it.
window.satarcLoaded = (content) => { document.currentScript.content = content; };

function load(path) {
  return new Promise((resolve) => {
    const script = document.createElement("script");
    script.onload = script.onerror = () => { script.remove(); resolve(script.content); };
    script.src = `${browse.dataset.folder}/${path}`;
    document.head.append(script);
  });
}

function nearest(times, wanted) {
  const distances = times.map((time) => Math.abs(time - wanted));
  return wanted === undefined ? times.length - 1 : distances.indexOf(distances.reduce((a, b) => Math.min(a, b)));
}

// Show the scene of a product that is nearest to a time, or without a time its latest.
async function visit(series, time, onDay) {
  const request = ++latestRequest;
  const days = await load(`${series}/days.js`);
  const chosen = onDay ?? days?.[nearest(days.map((name) => instant(`${name}T11:59:59.999`)), time)];
  const loaded = days && await load(`${series}/${chosen}/scenes.js`);
  if (request !== latestRequest) return;
  element("unavailable").hidden = Boolean(loaded);
  if (!loaded) return;
  browse.hidden = false;
  product.value = series;
  day.replaceChildren(...days.map((name) => new Option(name, name, false, name === chosen)));
  stores = loaded.map((store) => ({ ...store, folder: `${browse.dataset.folder}/${series}/${chosen}` }));
  history.replaceState(null, "", `#${series}/${chosen}`);
  listBands();
  listGrids();
  listScenes(time);
}

function listBands() {
  const siblings = [...product.selectedOptions[0].parentElement.children];
  const words = siblings.map((option) => option.value.split("_")[0].split("-"));
  let shared = 0;
  while (words.every((own) => own.length > shared + 1 && own[shared] === words[0][shared])) shared++;
  element("bands").hidden = siblings.length < 2;
  element("bands").replaceChildren(...siblings.map((option, number) => {
    const button = document.createElement("button");
    button.textContent = words[number].slice(shared).join("-");
    button.setAttribute("aria-pressed", option.selected);
    button.onclick = () => visit(option.value, shownTime());
    return button;
  }));
}

function listGrids() {
  const before = grid.value;
  const names = [...new Set(stores.filter((store) => store.scenes.length).map((store) => store.variant))].sort();
  const options = names.map((name) => new Option(name || "first", name, false, name === before));
  grid.replaceChildren(new Option("all", "*"), ...options);
  grid.parentElement.hidden = names.length < 2;
}

function listScenes(time) {
  scenes = stores
    .filter((store) => grid.value === "*" || store.variant === grid.value)
    .flatMap((store) => store.scenes.map((scene) => ({ ...scene, title: store.title, url: `${store.folder}/${scene.file}` })))
    .sort((one, other) => instant(one.time) - instant(other.time));
  position.max = scenes.length - 1;
  position.disabled = element("play").disabled = scenes.length < 2;
  if (scenes.length < 2) play(false);
  show(nearest(scenes.map((scene) => instant(scene.time)), time));
}

function shownTime() {
  return scenes.length ? instant(scenes[shown].time) : undefined;
}

function show(number) {
  const scene = scenes[number];
  position.value = shown = number;
  element("scene").src = scene.url;
  element("scene").alt = element("title").textContent = scene.title;
  element("moment").textContent = scene.time.replace("T", " ");
  element("counter").textContent = `${number + 1} of ${scenes.length}`;
  element("notes").textContent = scene.notes.join(" · ");
  element("previous").disabled = number === 0 && day.selectedIndex === 0;
  element("next").disabled = number === scenes.length - 1 && day.selectedIndex === day.length - 1;
  new Image().src = scenes[(number + 1) % scenes.length].url;
}

function play(isOn) {
  clearInterval(timer);
  // A slow server slows the loop down, and does not make it skip scenes.
  const advance = () => element("scene").complete && show((shown + 1) % scenes.length);
  timer = isOn && scenes.length > 1 ? setInterval(advance, FRAME_MILLISECONDS) : null;
  element("play").textContent = timer ? "Pause" : "Play";
  element("play").setAttribute("aria-pressed", Boolean(timer));
}

function visitDay(name, clock = scenes[shown].time.slice(11)) {
  if (name) visit(product.value, instant(`${name}T${clock}`), name);
}

// Past the end of a day lies the next day that has pictures.
function step(by) {
  play(false);
  if (scenes[shown + by]) show(shown + by);
  else visitDay(day.options[day.selectedIndex + by]?.value, by > 0 ? "00:00:00" : "23:59:59");
}

function stepProduct(by) {
  const option = product.options[product.selectedIndex + by];
  if (option) visit(option.value, shownTime());
}

function onKey(event) {
  // Some keyboards type a bracket with both Ctrl and Alt. Either alone is a shortcut of the browser's.
  if (browse.hidden || event.ctrlKey !== event.altKey || event.metaKey) return;
  const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (by && event.shiftKey) visitDay(day.options[day.selectedIndex + by]?.value);
  else if (by) step(by);
  else if (event.key === "[" || event.key === "]") stepProduct(event.key === "[" ? -1 : 1);
  else if (event.key.toLowerCase() === "p") play(!timer);
  else return;
  event.preventDefault();
}

// A click on a timeline goes to the time under the pointer, and one on a name or a picture to the latest.
async function onPick(event) {
  const line = event.target.closest("svg")?.getBoundingClientRect();
  const { from, to } = document.querySelector(".timelines").dataset;
  await visit(event.currentTarget.dataset.series, line && +from + (to - from) * (event.clientX - line.left) / line.width);
  (element("unavailable").hidden ? browse : element("unavailable")).scrollIntoView();
}

for (const choice of document.querySelectorAll(".card select")) {
  choice.hidden = false;
  choice.disabled = choice.length < 2;
  choice.onchange = () => [...choice.options].forEach((option) => { element(option.value).hidden = !option.selected; });
  choice.onchange();
}

if (browse) {
  product.onchange = () => visit(product.value, shownTime());
  day.onchange = () => visitDay(day.value);
  grid.onchange = () => listScenes(shownTime());
  position.oninput = () => { play(false); show(+position.value); };
  element("previous").onclick = () => step(-1);
  element("next").onclick = () => step(1);
  element("play").onclick = () => play(!timer);
  document.addEventListener("keydown", onKey);
  for (const target of document.querySelectorAll("[data-series]")) target.onclick = onPick;
  const [series, date] = location.hash.slice(1).split("/");
  const isKnown = [...product.options].some((option) => option.value === series);
  visit(isKnown ? series : product.value, isKnown && instant(`${date}T23:59:59`) || undefined);
}
