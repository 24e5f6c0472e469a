"use strict";

// Words reach the page only as text nodes. A step is [kind, reference word, hypothesis word].
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const drawings = new Map(data.drawings ?? []);
const PAGE = 50;
const view = { matches: [], shown: 0, confusion: null };

const whole = (number) => number.toLocaleString("en");
const fixed = (number) => number.toFixed(2);
const signed = (number) => (number > 0 ? "+" : "") + fixed(number);
const errorsIn = (steps) => steps.filter(([kind]) => kind !== "C").length;
const side = (steps, index) => steps.map((step) => step[index]).filter(Boolean).join(" ");

function element(tag, properties, children = []) {
  const node = Object.assign(document.createElement(tag), properties);
  for (const child of children) node.append(child);
  return node;
}

function shape(tag, attributes, children = []) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function table(heads, rows) {
  const row = (tag, cells) => element("tr", {}, cells.map((cell) => element(tag, {}, [cell])));
  return element("table", {}, [row("th", heads), ...rows.map((cells) => row("td", cells))]);
}

const link = (text, onclick) => element("button", { className: "link", onclick }, [text]);

function showSystems() {
  const [first] = data.systems;
  const rules = (data.sclite ? "by sclite's rules" : "by the fewest edits") +
    (data.normalize ? ` after the normaliser "${data.normalize}"` : "");
  byId("about").textContent =
    `${whole(first.utterances)} utterances of ${data.references || "the references"}, ` +
    `scored ${rules}.`;
  const least = Math.min(...data.systems.map((system) => system.wer));
  const counts = ["errors", "words", "substitutions", "deletions", "insertions"];
  const rows = data.systems.map((system) => [
    system.name,
    element(system.wer === least ? "strong" : "span", {}, [fixed(system.wer)]),
    system.interval.map(fixed).join(" to "),
    ...counts.map((name) => whole(system[name])),
  ]);
  byId("systems").append(table(["system", "WER %", "95% interval", ...counts], rows));
  for (const system of data.systems) {
    notice(system, system.missing, "references with no hypothesis, counted as deletions");
    notice(system, system.surplus, "hypotheses with no reference, not counted");
  }
  const speakers = first.speakers.map(([name, words], index) => [
    name,
    whole(words),
    ...data.systems.map((system) => fixed(system.speakers[index][2])),
  ]);
  byId("speakers").append(table(["speaker", "words", ...data.systems.map((s) => s.name)], speakers));
  for (const [name] of first.speakers) byId("speaker").add(new Option(name, name));
}

function notice(system, ids, what) {
  if (!ids.length) return;
  const summary = element("summary", {}, [`${system.name}: ${what}: ${whole(ids.length)}`]);
  byId("notices").append(element("details", { className: "notice" }, [summary, ids.join(" ")]));
}

function showComparisons() {
  if (!data.comparisons.length) return;
  const rows = data.comparisons.map((pair) => {
    const [first, second] = [pair.first, pair.second].map((index) => data.systems[index].name);
    const better = element("strong", {}, [`${pair.z < 0 ? second : first} is better`]);
    return [
      `${second} against ${first}`,
      signed(pair.difference),
      pair.interval.map(signed).join(" to "),
      pair.p_value < 0.001 ? "< 0.001" : pair.p_value.toFixed(3),
      pair.significant ? better : "no significant difference",
    ];
  });
  const heads = ["pair", "WER difference", "95% interval", "p (MAPSSWE)", "at the 5% level"];
  byId("comparisons").append(table(heads, rows));
}

function showConfusions() {
  const system = byId("confused").selectedIndex;
  const titles = { S: "substitution", D: "deletion", I: "insertion" };
  const tables = Object.entries(titles).map(([kind, title]) => {
    const rows = data.systems[system].confusions[kind].map(([step, count]) => {
      const text = step.slice(1).filter(Boolean).join(" → ");
      return [link(text, () => chooseConfusion({ system, step }, `${title} ${text}`)), whole(count)];
    });
    return table([title, "count"], rows);
  });
  byId("confusions").replaceChildren(...tables);
}

function chooseConfusion(confusion, text) {
  view.confusion = confusion;
  Object.assign(byId("chosen"), { hidden: !confusion, textContent: `${text} ✕` });
  if (confusion) {
    byId("search").value = byId("speaker").value = "";
    byId("show").value = "errors";
  }
  filter();
  byId("aligned").scrollIntoView();
}

function showOracle() {
  const { sizes, rates, whole: floor, of: [covered, all] } = data.oracle;
  const values = [...rates, floor];
  const top = Math.max(...values, 0.01);
  const points = values.map((rate, index) => [40 + 80 * index, 170 - (140 * rate) / top]);
  const marks = points.flatMap(([x, y], index) => [
    shape("circle", { cx: x, cy: y, r: 4 }),
    shape("text", { x, y: y - 10, class: "rate" }, [`${fixed(values[index])}%`]),
    shape("text", { x, y: 190 }, [index < sizes.length ? `${sizes[index]}-best` : "lattice"]),
  ]);
  const width = 80 * values.length;
  const axis = shape("line", { x1: 0, x2: width, y1: 170, y2: 170 });
  const curve = shape("polyline", { points: points.slice(0, -1).join(" ") });
  byId("oracle").append(shape("svg", { width, height: 200 }, [axis, curve, ...marks]));
  byId("oracle-note").textContent =
    "The WER if the best hypothesis of each list were chosen." +
    (covered < all ? ` Only ${whole(covered)} of ${whole(all)} references have a lattice.` : "") +
    (data.sclite ? " It counts the fewest edits against each reference's first reading." : "");
}

function showDrawing() {
  const id = byId("drawing-of").value;
  const picture = new DOMParser().parseFromString(drawings.get(id), "image/svg+xml");
  const { steps } = data.utterances.find((utterance) => utterance.id === id);
  byId("drawing-reference").textContent = `Reference: ${side(steps[0], 1)}`;
  byId("drawing").replaceChildren(picture.documentElement);
}

function token([kind, wanted, found]) {
  if (kind === "C") return found || wanted;
  const parts = [wanted && element("del", {}, [wanted]), found && element("ins", {}, [found])];
  return element("span", { className: kind }, kind === "S" ? [parts[0], " ", parts[1]] : parts);
}

function article({ id, steps }) {
  const line = (name, words) => element("div", { className: "line" }, [
    element("span", { className: "note" }, [name]),
    element("span", { className: "words", dir: "auto" }, words),
  ]);
  const heading = element("h3", {}, [id]);
  if (drawings.has(id)) {
    heading.append(link("lattice", () => {
      byId("drawing-of").value = id;
      showDrawing();
      byId("drawn").scrollIntoView();
    }));
  }
  const lines = steps.map((own, index) =>
    line(`${data.systems[index].name} (${errorsIn(own)})`, own.flatMap((s) => [token(s), " "])));
  return element("article", {}, [heading, line("reference", [side(steps[0], 1)]), ...lines]);
}

function filter() {
  const query = byId("search").value.trim().replace(/\s+/g, " ").normalize().toLowerCase();
  const [show, speaker, { confusion }] = [byId("show").value, byId("speaker").value, view];
  const isShown = ({ errors, said, steps }) =>
    show === "all" || (show === "errors" && errors > 0) ||
    (show === "differ" && new Set(said).size > 1) ||
    steps.some((own) => own.some(([kind]) => kind === show));
  const isChosen = (step) => step.every((part, index) => part === confusion.step[index]);
  view.matches = data.utterances.filter((utterance) =>
    utterance.text.includes(query) && (!speaker || utterance.speaker === speaker) &&
    isShown(utterance) && (!confusion || utterance.steps[confusion.system].some(isChosen)));
  if (byId("order").value === "errors") view.matches.sort((a, b) => b.errors - a.errors);
  byId("count").textContent =
    `${whole(view.matches.length)} of ${whole(data.utterances.length)} utterances.`;
  byId("utterances").replaceChildren();
  view.shown = 0;
  showMore();
}

function showMore() {
  byId("utterances").append(...view.matches.slice(view.shown, (view.shown += PAGE)).map(article));
  byId("more").hidden = view.shown >= view.matches.length;
}

for (const utterance of data.utterances) {
  const { id, steps } = utterance;
  utterance.said = steps.map((own) => side(own, 2));
  utterance.errors = steps.reduce((sum, own) => sum + errorsIn(own), 0);
  utterance.text = [id, side(steps[0], 1), ...utterance.said].join("\n").toLowerCase();
}
for (const { name } of data.systems) byId("confused").add(new Option(name));
for (const id of drawings.keys()) byId("drawing-of").add(new Option(id, id));
for (const id of ["search", "show", "speaker", "order"]) byId(id).oninput = filter;
byId("confused").oninput = showConfusions;
byId("drawing-of").oninput = showDrawing;
byId("chosen").onclick = () => chooseConfusion(null, "");
byId("more").onclick = showMore;
byId("lattices").hidden = !data.oracle;
byId("drawn").hidden = !drawings.size;
showSystems();
showComparisons();
showConfusions();
if (data.oracle) showOracle();
if (drawings.size) showDrawing();
filter();
