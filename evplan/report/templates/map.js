// Draws each map of a report from the JSON that maps.py wrote. A user's text is only ever set as
// textContent, so an id that holds HTML stays text.
"use strict";

const OPENSTREETMAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png";
const SHAPES = { s: "square", D: "diamond", "^": "triangle", P: "plus" };

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function mark(shape, colour) {
  const made = element("span", { className: `mark ${shape}` });
  made.style.background = colour;
  return made;
}

function demandLayer({ name, at, weights, texts, half }) {
  const largest = Math.min(14, 4 + 90 / Math.sqrt(at.length));
  return L.featureGroup(at.map(([y, x], i) => {
    const place = half
      ? L.rectangle([[y - half[0], x - half[1]], [y + half[0], x + half[1]]],
        { stroke: false, fillColor: "#08519c", fillOpacity: 0.04 + 0.76 * weights[i] ** 0.5 })
      : L.circleMarker([y, x], { radius: 2 + largest * weights[i] ** 0.5, weight: 1,
        color: "#6b7280", fillColor: "#d9dde3", fillOpacity: 0.7 });
    return place.bindTooltip(() => element("span", {}, `${texts[i]} (${name})`), { sticky: true });
  }));
}

function stationLayer(group, data, show, crowd) {
  const quiet = { color: group.colour, weight: 1, opacity: 0.6, fill: false, interactive: false };
  const layer = L.layerGroup([L.polyline(group.trips, quiet)]);
  group.at.forEach((at, i) => {
    // Stations at one site are set side by side.
    const before = crowd.get(String(at)) ?? 0;
    crowd.set(String(at), before + 1);
    const html = mark(SHAPES[group.shapes[i]], group.colour);
    const icon = L.divIcon({ html, className: "station", iconSize: [22, 22], iconAnchor: [11 - 15 * before, 11] });
    const marker = L.marker(at, { icon, riseOnHover: true }).addTo(layer);
    marker.on("mouseover click", () => show(group, i));
    marker.on("add", () => {
      marker.getElement().setAttribute("aria-label", `${group.name}: ${group.rows[i][0]}`);
      marker.getElement().addEventListener("focus", () => show(group, i));
    });
    if (data.reachKm) {
      L.circle(at, { ...quiet, radius: data.reachKm * (data.inDegrees ? 1000 : 1) }).addTo(layer);
    }
  });
  return layer;
}

// No tile is asked for until the reader ticks the box.
function tileChooser(map) {
  const box = element("input", { type: "checkbox", className: "tiles" });
  const address = element("input", { type: "url", value: OPENSTREETMAP, hidden: true, ariaLabel: "The tiles' address" });
  const failed = element("span", { hidden: true }, "No tiles came. Check the network, or give another server's address.");
  let tiles = null;
  box.onchange = address.onchange = () => {
    tiles?.remove();
    address.hidden = !box.checked;
    failed.hidden = true;
    if (!box.checked) return;
    const attribution = address.value === OPENSTREETMAP ? "© OpenStreetMap contributors" : "";
    tiles = L.tileLayer(address.value, { attribution, maxZoom: 19, opacity: 0.7 }).addTo(map);
    tiles.on("tileerror", () => { failed.hidden = false; });
  };
  return [element("label", {}, box, "street map (from the internet)"), address, failed];
}

function draw(holder) {
  const data = JSON.parse(holder.querySelector("script").textContent);
  const [view, details, key] = ["view", "details", "key"].map((className) => element("div", { className }));
  holder.append(view, details, key);
  const plane = data.inDegrees ? { maxZoom: 19 } : { crs: L.CRS.Simple, minZoom: -15, maxZoom: 15 };
  const moves = !matchMedia("(prefers-reduced-motion)").matches;
  const motion = { zoomAnimation: moves, inertia: moves, scrollWheelZoom: false, zoomSnap: 0.1 };
  const map = L.map(view, { preferCanvas: true, ...motion, ...plane });
  map.attributionControl.setPrefix("Leaflet");
  map.fitBounds(data.frame);
  // The wheel scrolls the page until the reader has clicked on the map.
  map.on("focus", () => map.scrollWheelZoom.enable()).on("blur", () => map.scrollWheelZoom.disable());

  const scale = L.control.scale({ imperial: false });
  if (!data.inDegrees) scale._update = function () {  // Leaflet takes the plane's unit for a metre
    const [left, right] = [0, this.options.maxWidth].map((x) => map.containerPointToLatLng([x, 0]));
    this._updateScales(1000 * map.distance(left, right));
  };
  scale.addTo(map);

  function show(group, i) {
    const rows = group.headings.map((heading, column) => [heading, group.rows[i][column]]);
    const given = rows.filter(([, cell]) => cell !== "");
    details.replaceChildren(
      element("strong", {}, group.name),
      element("dl", {}, ...given.flatMap(([heading, cell]) => [element("dt", {}, heading), element("dd", {}, cell)])),
    );
  }
  map.on("click", () => details.replaceChildren());

  function offer(name, layer, symbol) {
    const box = element("input", { type: "checkbox", checked: true });
    box.onchange = () => (box.checked ? layer.addTo(map) : layer.remove());
    layer.addTo(map);
    key.append(element("label", {}, box, symbol, name));
  }
  const { demand } = data;
  offer(demand.name, demandLayer(demand), demand.half ? mark("square", "#6f9fcb") : mark("circle", "#c3c8d0"));
  for (const { name, colour, lines } of data.networks) {
    offer(name, L.polyline(lines, { color: colour, weight: 1.3, interactive: false }), mark("line", colour));
  }
  if (data.sites.length) {
    const style = { radius: 3, color: "#000", weight: 1, fillColor: "#fff", fillOpacity: 1, interactive: false };
    offer("candidate sites", L.layerGroup(data.sites.map((at) => L.circleMarker(at, style))), mark("ring", "#fff"));
  }
  const crowd = new Map();
  for (const group of data.stations) {
    offer(group.name, stationLayer(group, data, show, crowd), mark(SHAPES[group.shapes[0]], group.colour));
  }
  if (data.inDegrees) key.append(...tileChooser(map));
}

document.querySelectorAll(".map").forEach(draw);
