// The values at the cursor, as elements.

function formatted(value) {
  return String(Number(value.toPrecision(3)));
}

function layerTitle(layer) {
  return layer.title ? `${layer.group}: ${layer.title}` : layer.group;
}

function entry(title, name, ...content) {
  return [element("h4", "", title), element("div", name, ...content)];
}

// The ends of these scales also stand for all that lies beyond them.
function valueText(layer, code) {
  const step = code & ~SHOWN;
  const bound = /^(effect|dispersion)/.test(layer.key) ? { 0: "≤", [STEPS]: "≥" }[step] : "";
  const decimals = layer.whole ? 0 : Math.max(0, Math.ceil(-Math.log10((layer.high - layer.low) / STEPS) - 1e-9));
  return (bound ?? "") + Number(valueOf(layer, code).toFixed(decimals));
}

function swatch(colour) {
  const made = element("i", "swatch");
  made.style.setProperty("--colour", colour);
  return made;
}

async function categoryEntry(layer, node, name) {
  const code = (await loadBytes(layer.codes))[node] & ~SHOWN;
  return entry(layerTitle(layer), name, swatch(layer.stops[code]), layer.categories[code]);
}

// Each level's byte is its block, counted from the highest.
async function partitionEntry({ levels, labels, regions }, node) {
  const [all, count] = [await loadBytes(labels), regions.ends.at(-1)];
  const tiers = levels.map((_, index) => all[index * count + node]);
  const blocks = [];
  levels.forEach((level, index) => tiers[index] !== UNPLACED && (blocks[tiers[index]] ??= []).push(level));
  const boxes = blocks.flatMap((block) => [" > ", element("span", "block", block.join(" = "))]);
  return entry("Partition", "partition", ...boxes.slice(1), tiers.includes(UNPLACED) ? " (the rest unplaced)" : "");
}

async function effectsEntry(layers, colours, node) {
  const rows = layers.map(async (layer, index) => {
    const code = (await loadBytes(layer.codes))[node];
    const [bar, end] = [element("i", ""), code & ~SHOWN];
    Object.assign(bar.style, { marginLeft: `${Math.min(end, 50)}%`, width: `${Math.max(1, Math.abs(end - 50))}%` });
    bar.style.background = colours[index];
    const cells = [layer.title, bar, valueText(layer, code)].map((content) => element("span", "", content));
    return element("div", "effect", ...cells);
  });
  return entry(layers[0].group, "effects", ...(await Promise.all(rows)));
}

async function readout({ data, layer, node, voxel, volume, onSurface }) {
  const region = node === OUTSIDE ? "not fitted" : data.regions.names[data.regions.ends.findIndex((end) => node < end)];
  const place = volume && !onSurface ? `${transform(volume.affine, voxel).map(Math.round).join(", ")} mm` : "surface";
  const parts = entry("Position", "place", [place, region].filter(Boolean).join(" · "));
  if (node === OUTSIDE) return parts;

  const code = (await loadBytes(layer.codes))[node];
  if (layer.categories && !["preference", "partition"].includes(layer.key)) {
    parts.push(...(await categoryEntry(layer, node, "value")));
  } else if (!layer.categories) {
    const rule = layer.key.startsWith("separation") ? `, ${code & SHOWN ? "" : "not "}told apart` : "";
    parts.push(...entry(layerTitle(layer), "value", valueText(layer, code) + rule));
  }
  if (data.layers[0].key === "preference") parts.push(...(await categoryEntry(data.layers[0], node, "preference")));
  if (data.labels) parts.push(...(await partitionEntry(data, node)));
  const effects = data.layers.filter(({ key }) => key.startsWith("effect"));
  return effects.length ? [...parts, ...(await effectsEntry(effects, data.colours, node))] : parts;
}
