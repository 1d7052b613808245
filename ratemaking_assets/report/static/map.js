// Feeds Leaflet the areas that atlas.py wrote into the page. Users' text goes in as textContent only.
(function () {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("map-data").textContent);
  const UNIT = 256 / Math.max(data.frame[2], data.frame[3], 1); // zoom 0 is 256 pixels across
  const crowded = data.areas.length > 3000;
  let layer = data.layers[0];
  let chosen = -1;

  function element(tag, text, className) {
    const made = document.createElement(tag);
    made.textContent = text || "";
    if (className) made.className = className;
    return made;
  }

  // Each point is stored as the move from the point before it.
  const rings = data.areas.map(() => []);
  let x = 0, y = 0, at = 0;
  data.ringSizes.forEach((size, ring) => {
    const points = [];
    while (points.length < size) {
      x += data.moves[at++];
      y += data.moves[at++];
      points.push(L.latLng(y * UNIT, x * UNIT));
    }
    rings[data.ringAreas[ring]].push(points);
  });

  byId("map-tool").hidden = false;
  byId("map-pictures").className = "paper";
  const whole = L.latLngBounds([0, 0], [data.frame[3] * UNIT, data.frame[2] * UNIT]).pad(0.03);
  const map = L.map("map-canvas", {
    crs: L.CRS.Simple,
    renderer: L.canvas({ padding: 0.2 }),
    minZoom: -4,
    maxZoom: 10,
    zoomSnap: 0.05,
    scrollWheelZoom: false,
  }).fitBounds(whole);
  map.attributionControl.setPrefix("Leaflet");
  map.on("focus click", () => map.scrollWheelZoom.enable());
  map.on("blur", () => map.scrollWheelZoom.disable());
  const wholeZoom = map.getZoom();

  const isDot = (area) => rings[area].every((ring) => ring.length === 1);
  const smallestDot = Math.min(8, Math.max(1.2, 170 / Math.sqrt(data.areas.length)));
  const dotRadius = () => Math.min(9, smallestDot * 2 ** (0.7 * Math.max(0, map.getZoom() - wholeZoom)));

  function shapeOf(area, options) {
    if (isDot(area)) return L.circleMarker(rings[area][0][0], { radius: dotRadius(), ...options });
    return L.polygon(rings[area], { smoothFactor: 0.4, ...options });
  }

  // Where areas are a few pixels wide, borders would hide the colours.
  const bordered = () => !crowded || map.getZoom() > wholeZoom + 2;
  function styleOf(area) {
    const fillColor = layer.colours[layer.shades[area]] || data.noValue;
    return { fillColor, fillOpacity: 1, weight: 0.6, color: bordered() ? "#33333355" : fillColor };
  }

  const shapes = [];
  rings.forEach((own, area) => {
    if (own.length) shapes.push(shapeOf(area, { area, ...styleOf(area) }));
  });
  const dots = shapes.filter((shape) => shape instanceof L.CircleMarker);
  const group = L.featureGroup(shapes).addTo(map);
  const repaint = () => shapes.forEach((shape) => shape.setStyle(styleOf(shape.options.area)));
  let hadBorders = bordered();
  map.on("zoomend", () => {
    if (hadBorders !== bordered()) repaint();
    hadBorders = bordered();
    const radius = dotRadius();
    dots.forEach((dot) => dot.setRadius(radius));
  });

  // Outlines have a renderer of their own, so that moving the pointer redraws no other area.
  const marks = {};
  const markRenderer = L.svg({ pane: "shadowPane" });
  function mark(name, area, weight) {
    if (marks[name]) marks[name].remove();
    marks[name] = null;
    if (area < 0 || !rings[area].length) return;
    const style = { renderer: markRenderer, interactive: false, fill: false, color: "#000", weight };
    marks[name] = shapeOf(area, { ...style, radius: 10 }).addTo(map);
  }

  function describe(area) {
    const panel = byId("map-area");
    if (area < 0) return panel.replaceChildren(element("p", "Point at an area to see its values.", "small"));
    const values = element("dl");
    const add = (label, value, className) => {
      const row = values.appendChild(element("div", "", className));
      row.append(element("dt", label), element("dd", value));
    };
    if (data.regions && data.regions[area]) add("Region", data.regions[area]);
    data.layers.forEach((each) => add(each.title, each.texts[area], each === layer ? "current" : ""));
    panel.replaceChildren(element("h4", data.areas[area]), values);
    if (!rings[area].length) panel.append(element("p", "This area has no place on the map.", "small"));
  }

  function choose(area) {
    chosen = area;
    mark("chosen", area, 2.5);
    describe(area);
  }

  function showKey() {
    const bar = element("div", "", "bar");
    layer.colours.forEach((colour) => (bar.appendChild(element("i")).style.background = colour));
    const ticks = element("div", "", "ticks");
    layer.ticks.forEach(([share, text]) => {
      ticks.appendChild(element("span", text)).style.left = 100 * share + "%";
    });
    const notes = [];
    if (layer.clipped) notes.push("Values beyond the scale take its end colours.");
    if (layer.shades.includes(-1)) notes.push("Grey areas have no value.");
    byId("map-key").replaceChildren(element("h4", layer.title), bar, ticks, element("p", notes.join(" "), "small"));
  }

  const tip = L.tooltip({ direction: "top", offset: [0, -8] });
  group.on("mouseover", (event) => {
    const area = event.propagatedFrom.options.area;
    tip.setContent(element("span", data.areas[area] + ": " + layer.texts[area]));
    tip.setLatLng(event.latlng).addTo(map);
    mark("pointed", area, 1.5);
    describe(area);
  });
  group.on("mousemove", (event) => tip.setLatLng(event.latlng));
  group.on("mouseout", () => {
    tip.remove();
    mark("pointed", -1);
    describe(chosen);
  });
  group.on("click", (event) => choose(event.propagatedFrom.options.area));

  const chooser = byId("map-layer");
  chooser.value = "0"; // a reloaded page may remember another
  chooser.addEventListener("change", () => {
    layer = data.layers[chooser.value];
    repaint();
    showKey();
    describe(chosen);
  });

  const fold = (text) => text.replace(/\s+/g, "").toLowerCase();
  const folded = data.areas.map(fold);
  const search = byId("map-search");
  const startingWith = (text) => data.areas.filter((_, area) => folded[area].startsWith(fold(text)));

  function find() {
    const text = search.value.trim();
    if (!text) return choose(-1);
    let area = data.areas.indexOf(text);
    if (area < 0) area = folded.indexOf(fold(text));
    const like = startingWith(text);
    if (area < 0 && like.length === 1) area = data.areas.indexOf(like[0]);
    choose(area);
    if (area < 0) {
      const hint = like.length ? " Codes that start so: " + like.slice(0, 8).join(", ") + (like.length > 8 ? ", …" : ".") : "";
      byId("map-area").replaceChildren(element("p", "No area has the code “" + text + "”." + hint));
    } else if (rings[area].length) {
      const bounds = L.latLngBounds(rings[area].flat());
      const forDots = wholeZoom + Math.log2(1 + Math.sqrt(data.areas.length) / 15);
      const zoom = isDot(area) ? forDots : map.getBoundsZoom(bounds.pad(4)); // with its neighbours
      map.setView(bounds.getCenter(), Math.max(zoom, wholeZoom), { animate: false });
    }
  }

  search.addEventListener("input", (event) => {
    const matches = search.value.trim() ? startingWith(search.value).slice(0, 12) : [];
    byId("map-matches").replaceChildren(...matches.map((code) => new Option(code, code)));
    if (!event.inputType || event.inputType === "insertReplacementText") find(); // picked from the list
  });
  byId("map-form").addEventListener("submit", (event) => {
    event.preventDefault();
    find();
  });
  byId("map-reset").addEventListener("click", () => map.fitBounds(whole, { animate: false }));

  showKey();
  describe(-1);
  requestAnimationFrame(() => (byId("map-tool").dataset.ready = "true"));
})();
