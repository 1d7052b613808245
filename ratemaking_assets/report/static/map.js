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
  const vertices = [];
  let x = 0, y = 0, at = 0;
  data.ringSizes.forEach((size, ring) => {
    const points = [];
    while (points.length < size) {
      x += data.moves[at++];
      y += data.moves[at++];
      points.push(L.latLng(y * UNIT, x * UNIT));
      vertices.push(points[points.length - 1]);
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

  // A layer's zones: a line where two meet, and a number on each patch that has room for one.
  const NUMBER_PIXELS = 26;
  const zoneBorders = L.polyline([], { interactive: false, color: "#1f2933", smoothFactor: 0.6 }).addTo(map);
  const zoneNumbers = L.layerGroup().addTo(map);
  const zoning = () => data.zonings[layer.zoning] || { runs: [], labels: [] };

  function outlineZones() {
    zoneBorders.setLatLngs(zoning().runs.map(([first, size]) => vertices.slice(first, first + size)));
    numberZones();
  }

  function numberZones() {
    const pixels = UNIT * 2 ** map.getZoom();
    const view = map.getBounds();
    const placed = [];
    let patches = 1;
    zoneNumbers.clearLayers();
    for (const [east, north, zone, width, main] of zoning().labels) {
      const spot = L.latLng(north * UNIT, east * UNIT);
      if (!view.contains(spot)) continue;
      patches += 1;
      if (!main && width * pixels < NUMBER_PIXELS) continue;
      const apart = (main ? 0.6 : 1) * NUMBER_PIXELS / pixels;
      if (placed.some(([x, y]) => Math.hypot(x - east, y - north) < apart)) continue;
      placed.push([east, north]);
      const icon = L.divIcon({ html: element("span", zone), className: "zone-number", iconSize: [30, 14] });
      L.marker(spot, { icon, interactive: false, keyboard: false }).addTo(zoneNumbers);
    }
    zoneBorders.setStyle({ weight: Math.min(1.4, Math.max(0.15, 14 / Math.sqrt(patches))) });
  }
  map.on("moveend", numberZones);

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

  const nameOf = (area) => [data.areas[area], data.names?.[area]].filter(Boolean).join(" ");

  function mixOf(area) {
    const bar = element("div", "", "mix");
    const key = element("p", "", "small");
    data.mix.forEach(({ peril, colour, percents }) => {
      Object.assign(bar.appendChild(element("i")).style, { flexGrow: percents[area], background: colour });
      const item = key.appendChild(element("span", peril + " " + percents[area] + "%"));
      item.style.borderColor = colour;
    });
    return data.mix.length ? [bar, key] : [];
  }

  // The stories are packed with gzip, and unpacked when the first one is wanted.
  let stories;
  function unpack() {
    const bytes = Uint8Array.from(atob(data.stories), (character) => character.charCodeAt(0));
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
  }

  function paragraph(line) {
    const lead = line.slice(0, line.indexOf(": ") + 1);
    const made = element("p");
    made.append(element("b", lead), line.slice(lead.length));
    return made;
  }

  async function tell(area) {
    const lines = area < 0 || !data.stories ? [] : (await (stories ??= unpack()))[area];
    if (area !== chosen) return;
    byId("map-story").replaceChildren(...lines.map((line, at) => (at ? paragraph(line) : element("h4", line))));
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
    panel.replaceChildren(element("h4", nameOf(area)), ...mixOf(area), values);
    if (!rings[area].length) panel.append(element("p", "This area has no place on the map.", "small"));
  }

  function choose(area) {
    chosen = area;
    mark("chosen", area, 3.5);
    describe(area);
    tell(area);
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
    tip.setContent(element("span", nameOf(area) + ": " + layer.texts[area]));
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
    outlineZones();
    showKey();
    describe(chosen);
  });

  const fold = (text) => text.normalize("NFD").replace(/[\s\u0300-\u036f]+/g, "").toLowerCase();
  const folded = data.areas.map(fold);
  const search = byId("map-search");
  const foldedNames = data.areas.map((_, area) => fold(data.names?.[area] || ""));
  function startingWith(text) {
    const start = fold(text);
    return [...data.areas.keys()].filter((area) => folded[area].startsWith(start) || foldedNames[area].startsWith(start));
  }

  function find() {
    const text = search.value.trim();
    if (!text) return choose(-1);
    let area = data.areas.indexOf(text);
    if (area < 0) area = folded.indexOf(fold(text));
    const like = startingWith(text);
    const named = like.filter((each) => foldedNames[each] === fold(text));
    if (area < 0 && named.length === 1) area = named[0];
    if (area < 0 && like.length === 1) area = like[0];
    choose(area);
    if (area < 0) {
      const hint = like.length ? " These start so: " + like.slice(0, 8).map(nameOf).join(", ") + (like.length > 8 ? ", …" : ".") : "";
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
    byId("map-matches").replaceChildren(...matches.map((area) => new Option(nameOf(area), data.areas[area])));
    if (!event.inputType || event.inputType === "insertReplacementText") find(); // picked from the list
  });
  byId("map-form").addEventListener("submit", (event) => {
    event.preventDefault();
    find();
  });
  byId("map-reset").addEventListener("click", () => map.fitBounds(whole, { animate: false }));

  outlineZones();
  showKey();
  describe(-1);
  requestAnimationFrame(() => (byId("map-tool").dataset.ready = "true"));
})();
