// One state decides the controls, the picture, the panel and the table. The browser's history holds
// it, so that Back undoes a step. Without this script, the page shows everything.

const { names, order, edges } = JSON.parse(document.getElementById("facts").textContent);
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const FIELDS = ["name", "probability", "strength", "most", "sturdy", "matrix"];
const NO_FILTERS = { name: "", probability: "0", strength: "1", sturdy: false, node: null, edge: null };
const canvas = document.querySelector("#graph .canvas");
const picture = canvas?.firstElementChild;
let state;
let lastField = null; // typing on in one field is one step

const valueKey = (field) => (byId(field).type === "checkbox" ? "checked" : "value");
const folded = (text) => text.normalize("NFKC").toLowerCase().trim();

// A whole name, or else the start of a word. Scripts without spaces match anywhere.
function matches(text) {
  const wanted = folded(text);
  const whole = order.filter((node) => folded(names[node]) === wanted);
  const startsWord = (name, at) => name.startsWith(wanted, at) && !/[a-z]{2}/.test((name[at - 1] ?? "") + name[at]);
  const hasWord = (name) => name.split("").some((_, at) => startsWord(name, at));
  return whole.length ? whole : order.filter((node) => !wanted || hasWord(folded(names[node])));
}

// All that follows from a state.
function viewOf({ name, probability, strength, most, sturdy, matrix, node, edge }) {
  const named = node === null ? matches(name) : [node];
  const focus = named.length === 1 ? named[0] : null;
  const wanted = new Set(named);
  const listed = edges.filter(
    (x) =>
      x.ends.some((end) => wanted.has(end)) &&
      x.probability >= Number(probability) &&
      x.ratio >= Number(strength) &&
      !(x.fragile && sturdy),
  );
  const limit = most === "" || matrix || focus !== null ? Infinity : Number(most);
  const chosen = listed.find((x) => x.place === edge);
  const drawn = listed.filter((x, rank) => rank < limit || x === chosen);
  const shown = new Set(drawn.flatMap((x) => x.ends));
  if (named.length < names.length || !edges.length) named.forEach((x) => shown.add(x));
  return { focus, chosen, listed, drawn, nodes: order.filter((x) => shown.has(x)) };
}

function filtersInWords({ focus }) {
  const words = [
    focus !== null ? `those of ${names[focus]}` : state.name.trim() && `names with “${state.name}”`,
    Number(state.probability) > 0 && `probability at least ${state.probability}`,
    Number(state.strength) > 1 && `rate × or ÷ at least ${state.strength}`,
    state.sturdy && "no fragile edges",
  ].filter(Boolean);
  return words.length ? ` Filters: ${words.join(", ")}.` : "";
}

function draw({ focus, chosen, drawn, nodes }) {
  const room = canvas.clientWidth;
  if (state.matrix && drawn.length) canvas.replaceChildren(matrixPicture(names, nodes, drawn));
  else if (!nodes.length) canvas.replaceChildren("No edge passes the filters.");
  else {
    // Around one variable, its causes come before it and its effects after it.
    const side = (node) => (node === focus ? 0 : drawn.some((x) => x.ends[0] === node) ? -1 : 1);
    const column = focus === null ? nodes : [...nodes].sort((a, b) => side(a) - side(b));
    canvas.replaceChildren(cutPicture(picture, nodes, drawn, room) ?? columnPicture(names, column, drawn, room));
  }
  for (const shape of canvas.querySelectorAll("g[data-node]")) shape.setAttribute("tabindex", 0);
  for (const shape of canvas.querySelectorAll(`[data-node="${focus}"], [data-edge="${chosen?.place}"]`)) {
    shape.classList.add("selected");
  }
}

function render() {
  const view = viewOf(state);
  const { focus, chosen, listed, drawn } = view;
  for (const field of FIELDS) {
    if (byId(field)[valueKey(field)] !== state[field]) byId(field)[valueKey(field)] = state[field];
  }
  byId("most").disabled = state.matrix || focus !== null;
  draw(view);
  const panel = chosen ? `edge-${chosen.place}` : focus === null ? "hint" : `node-${focus}`;
  for (const other of byId("details").children) other.hidden = other.id !== panel;
  const places = new Set(listed.map((edge) => String(edge.place)));
  for (const row of all("[data-row], [data-item]")) row.hidden = !places.has(row.dataset.row ?? row.dataset.item);
  const count = (some) => `${some.length} of ${edges.length} edges`;
  const which = drawn.length < listed.length ? `, the strongest of the ${listed.length} in the table` : "";
  const key = state.matrix ? " Squares raise, circles lower, and hollow ones are uncertain." : "";
  byId("status").textContent = `The picture shows ${count(drawn)}${which}.${filtersInWords(view)}${key}`;
  byId("table-status")?.replaceChildren(`The table shows ${count(listed)}.${filtersInWords(view)}`);
}

function change(changes, field = null) {
  state = { ...state, ...changes };
  history[field && field === lastField ? "replaceState" : "pushState"](state, "");
  lastField = field;
  render();
}

function onInput({ target }) {
  const typed = { [target.id]: target[valueKey(target.id)] };
  change(target.id === "name" ? { ...typed, node: null, edge: null } : typed, target.id);
}

function choose(target) {
  const { node, edge } = target.dataset;
  change(node ? { name: names[node], node: Number(node), edge: null } : { edge: Number(edge) });
  if (edge) byId("details").scrollIntoView({ block: "nearest" });
  else byId("filters").scrollIntoView();
}

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  all("#edges th").forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = (first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
    if ("value" in a.dataset) return Math.sign(a.dataset.value - b.dataset.value);
    return a.textContent.localeCompare(b.textContent, undefined, { numeric: true });
  };
  byId("edges").tBodies[0].append(...all("[data-row]").sort((a, b) => sign * compare(a, b)));
}

function onClick({ target }) {
  if (target.closest("[data-node], [data-edge]")) choose(target.closest("[data-node], [data-edge]"));
  else if (target.closest("#edges th")) sortBy(target.closest("#edges th"));
  else if (target.id === "all") change({ ...NO_FILTERS, most: String(edges.length) });
}

// A jump to a section makes an entry without a state. It takes on the present one.
function restore() {
  state = history.state ?? state;
  history.replaceState(state, "");
  lastField = null;
  render();
}

if (byId("filters")) {
  const fields = FIELDS.map((field) => [field, byId(field)[valueKey(field)]]);
  state = { ...NO_FILTERS, ...Object.fromEntries(fields) };
  document.addEventListener("click", onClick);
  canvas.addEventListener("keydown", (x) => x.key === "Enter" && x.target.matches("g") && onClick(x));
  byId("filters").addEventListener("input", onInput);
  byId("filters").addEventListener("submit", (event) => event.preventDefault());
  window.addEventListener("popstate", restore);
  let width = window.innerWidth; // a phone also resizes as its address bar comes and goes
  window.addEventListener("resize", () => width !== (width = window.innerWidth) && render());
  restore();
}
