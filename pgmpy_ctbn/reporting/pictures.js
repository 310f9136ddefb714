"use strict";
// Three ways to draw some variables and edges. Each returns an element for the canvas.

const SVG = document.querySelector("svg")?.namespaceURI;
const FONT = 13; // pixels, as in the picture that came with the page
const LEGIBLE_SCALE = 0.85; // at which its names are 11 pixels high
const LINE = 16;
const PORT = 11; // between the ends of two arcs at one name, so that their heads stay apart
const CELL = 16; // of the matrix
const DASHES = { "-": "none", "--": "7 4", ":": "2 3", "-.": "8 3 2 3" };
const HEADS = { arrow: "M0 0l9 -4v8z", bar: "M0 -5h3v10h-3z", dot: "M0 0a4 4 0 1 1 0 .1z" };

function element(name, attributes = {}, ...children) {
  const isHtml = name === "div" || name === "button";
  const made = document.createElementNS(isHtml ? document.body.namespaceURI : SVG, name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children);
  return made;
}

// The page's own picture, cut to what is shown. It is null if its names would be too small.
function cutPicture(picture, nodes, edges, room) {
  const shown = { node: new Set(nodes), edge: new Set(edges.map((edge) => edge.place)) };
  const cut = picture.cloneNode(true);
  for (const shape of cut.querySelectorAll("[data-node], [data-edge]")) {
    const kind = "node" in shape.dataset ? "node" : "edge";
    if (!shown[kind].has(Number(shape.dataset[kind]))) shape.remove();
  }
  const { x, y, width, height } = document.body.appendChild(cut).getBBox();
  cut.remove();
  if (LEGIBLE_SCALE * (width + 16) > room) return null;
  cut.setAttribute("viewBox", `${x - 8} ${y - 8} ${width + 16} ${height + 16}`);
  cut.setAttribute("width", Math.round(width + 16));
  return cut;
}

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `${FONT}px sans-serif`;
const widthOf = (text) => ruler.measureText(text).width;

// A word that is too long for a line is broken, which also serves scripts without spaces.
function wrapped(name, room) {
  const pieces = name.split(/(?<= )/).flatMap((word) => (widthOf(word) > room ? [...word] : [word]));
  const lines = [""];
  for (const piece of pieces) {
    if (lines.at(-1) && widthOf((lines.at(-1) + piece).trimEnd()) > room) lines.push("");
    lines[lines.length - 1] += piece;
  }
  return lines;
}

// The names in one column, with the edges as arcs beside it. That fits any width.
function columnPicture(names, nodes, edges, room) {
  const width = Math.min(room, 560);
  const labels = new Map(nodes.map((node) => [node, wrapped(names[node], 0.45 * width)]));
  const right = Math.max(40, ...[...labels.values()].flat().map(widthOf)) + 16;
  const rank = new Map(nodes.map((node, place) => [node, place]));
  const ports = new Map(edges.map((edge) => [edge, []]));
  const shapes = [];
  let top = 2;
  for (const [node, lines] of labels) {
    // Arcs that go up lie above those that go down, and long ones outside short ones.
    const reach = (edge) => rank.get(edge.ends.find((end) => end !== node)) - rank.get(node);
    const own = edges.filter((edge) => edge.ends.includes(node));
    own.sort((a, b) => Math.sign(reach(a)) - Math.sign(reach(b)) || reach(b) - reach(a));
    const height = Math.max(lines.length * LINE + 12, own.length * PORT + 8);
    const middle = top + height / 2;
    own.forEach((edge, place) => {
      ports.get(edge)[edge.ends.indexOf(node)] = middle + (place - (own.length - 1) / 2) * PORT;
    });
    const box = { x: 1, y: top, width: right - 1, height, rx: 8, fill: "#E9EEF2", stroke: "#3A3A3A" };
    const texts = lines.map((line, place) =>
      element("text", { x: right / 2, y: middle + 4 + (place - (lines.length - 1) / 2) * LINE }, line),
    );
    shapes.push(element("g", { "data-node": node }, element("rect", box), ...texts));
    top += height + 8;
  }
  const longest = Math.max(150, ...[...ports.values()].map(([from, to]) => Math.abs(to - from)));
  for (const [edge, [from, to]] of ports) {
    const bulge = 24 + (Math.abs(to - from) / longest) * ((width - right - 12) / 0.75 - 24);
    shapes.push(arc(edge, right, from, to, bulge));
  }
  const frame = { viewBox: `0 0 ${width} ${top}`, width, role: "img", class: "column" };
  return element("svg", frame, ...shapes);
}

function arc({ place, title, look }, x, from, to, bulge) {
  const d = `M${x} ${from}C${x + bulge} ${from} ${x + bulge} ${to} ${x + 4} ${to}`;
  const line = { stroke: look.colour, "stroke-width": look.width, "stroke-dasharray": DASHES[look.dashes] };
  return element(
    "g",
    { "data-edge": place },
    element("title", {}, title),
    element("path", { d, fill: "none", stroke: "transparent", "stroke-width": PORT }),
    element("path", { d, fill: "none", class: "line", ...line }),
    element("path", { d: HEADS[look.head], fill: look.colour, transform: `translate(${x + 1} ${to})` }),
  );
}

// A row for each cause and a column for each effect. Only the cells of edges exist.
function matrixPicture(names, nodes, edges) {
  const [causes, effects] = [0, 1].map((end) => {
    const present = new Set(edges.map((edge) => edge.ends[end]));
    return nodes.filter((node) => present.has(node));
  });
  const label = (node) => element("button", { "data-node": node, title: names[node] }, names[node]);
  const rows = new Map(causes.map((node) => [node, element("div", { class: "row" }, label(node))]));
  for (const { place, ends, title, look } of edges) {
    const style = `--column: ${effects.indexOf(ends[1])}; --size: ${6 + 2.5 * look.width}px; color: ${look.colour}`;
    const kind = `cell ${look.head} ${look.dashes === "-" ? "firm" : ""}`;
    rows.get(ends[0]).append(element("button", { "data-edge": place, class: kind, title, style }));
  }
  const corner = element("div", { class: "corner" }, "Effects\u00a0→ Causes\u00a0↓");
  const head = element("div", { class: "head" }, corner, ...effects.map(label));
  const margin = Math.min(Math.max(...nodes.map((node) => widthOf(names[node])), 50) + 8, 130);
  const style = `--cell: ${CELL}px; --columns: ${effects.length}; --names: ${margin}px`;
  return element("div", { class: "matrix", style }, head, ...rows.values());
}
