// One viewer: its controls, its cursor, and the links that lead to it.

class Viewer {
  constructor(root) {
    this.root = root;
    this.data = JSON.parse(root.querySelector("script").textContent);
    this.controls = Object.fromEntries([...root.querySelectorAll("[name]")].map((input) => [input.name, input]));
    this.node = OUTSIDE;
    this.draws = 0;
  }

  async start() {
    const { volume, surfaces } = this.data;
    this.volume = volume && (await Volume.load(volume));
    this.voxel = volume && (this.volume.densest(() => true) ?? [0, 0, 0]);
    this.slices = volume ? volume.planes.map((axis) => new SlicePane(this, axis)) : [];
    this.surfaces = await Promise.all(surfaces.map(async (one) => new SurfacePane(this, one, await loadNodes(one.nodes))));
    const half = surfaces.length >> 1;
    const rows = [this.surfaces.slice(0, half), this.surfaces.slice(half), this.slices].filter((row) => row.length);
    this.root.querySelector(".plate").append(...rows.map((row) => element("div", "row", ...row.map((pane) => pane.root))));
    this.listLayers();
    this.controls.layer.addEventListener("change", () => (this.controls.threshold.value = 0));
    for (const control of Object.values(this.controls)) control.addEventListener("change", () => this.draw());
    for (const name of ["threshold", "opacity"]) this.controls[name].addEventListener("input", () => this.draw());
    await this.show({ layer: this.data.layers[0].key });
  }

  listLayers() {
    const groups = new Map();
    for (const layer of this.data.layers) {
      if (!groups.has(layer.group)) groups.set(layer.group, Object.assign(element("optgroup", ""), { label: layer.group }));
      groups.get(layer.group).append(new Option(layerTitle(layer), layer.key));
    }
    this.controls.layer.append(...groups.values());
  }

  get layer() {
    return this.data.layers.find(({ key }) => key === this.controls.layer.value);
  }

  // Turn to a layer, and go to the given node, or to where the layer (or one code of it) has most to show.
  async show({ layer, code, node }) {
    Object.assign(this.controls.layer, { value: layer });
    Object.assign(this.controls.threshold, { value: 0 });
    Object.assign(this.controls.rule, { checked: true });
    if (node !== undefined) return this.select(Number(node));
    const codes = await loadBytes(this.layer.codes);
    const wanted = (one) => (code === undefined ? codes[one] & SHOWN : (codes[one] & ~SHOWN) === Number(code));
    const [best] = this.surfaces.map((pane) => pane.middle(wanted)).sort((a, b) => b.count - a.count);
    this.voxel = this.volume?.densest(wanted) ?? this.voxel;
    return best?.count || !this.volume ? this.select(best.node ?? OUTSIDE) : this.moveTo(this.voxel);
  }

  select(node) {
    const index = this.volume && node !== OUTSIDE ? this.volume.nodes.indexOf(node) : -1;
    if (index >= 0) return this.moveTo(this.volume.voxelAt(index));
    Object.assign(this, { node, onSurface: true });
    return this.draw();
  }

  moveTo(voxel) {
    Object.assign(this, { voxel, node: this.volume.nodeAt(voxel), onSurface: false });
    return this.draw();
  }

  async draw() {
    const [turn, layer] = [++this.draws, this.layer];
    this.root.ariaBusy = "true";
    const [codes, values] = await Promise.all([loadBytes(layer.codes), readout(this)]);
    if (turn !== this.draws) return; // a later call has overtaken this one
    const { rule, threshold, opacity } = this.controls;
    const options = { rule: rule.checked, slider: threshold.value / 100, opacity: opacity.value / 100 };
    const table = colourTable(layer, options);
    for (const pane of [...this.surfaces, ...this.slices]) pane.draw(codes, table);
    this.describe(layer, options);
    this.root.querySelector(".readout").replaceChildren(...values);
    this.root.ariaBusy = "false";
  }

  describe(layer, { slider }) {
    for (const control of this.root.querySelectorAll(".for-numbers")) control.hidden = Boolean(layer.categories);
    const entries = (layer.categories ?? []).map((name, code) => element("li", "", swatch(layer.stops[code]), name));
    this.root.querySelector(".legend").replaceChildren(...entries.filter((_, code) => layer.counts[code]));
    this.root.querySelector(".rule").textContent = layer.rule;
    this.root.querySelector("output").value = formatted(thresholdOf(layer, slider));
    const [low, bar, high] = this.root.querySelector(".scale").children;
    [low.textContent, high.textContent] = [layer.low, layer.high].map(formatted);
    bar.style.background = `linear-gradient(to right, ${layer.stops})`;
  }
}

for (const root of document.querySelectorAll(".viewer")) {
  const viewer = new Viewer(root);
  const started = viewer.start();
  started.catch((error) => {
    root.querySelector(".stage").textContent = `The viewer cannot run in this browser (${error}).`;
  });
  for (const link of document.querySelectorAll(`a[data-layer][href="#${root.id}"]`)) {
    if (viewer.data.layers.some(({ key }) => key === link.dataset.layer)) {
      link.addEventListener("click", () => started.then(() => viewer.show(link.dataset)));
    } else {
      link.removeAttribute("href");
    }
  }
}
