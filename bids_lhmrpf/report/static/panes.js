// The pictures of a viewer. A pane draws the map, and tells the viewer where it was clicked.

const PANE_PIXELS = 400;

// Text only ever enters the page as text nodes, never as markup.
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

class Pane {
  constructor(columns, rows, ratio, sides, detail) {
    Object.assign(this, { columns, rows, detail });
    this.canvas = Object.assign(element("canvas", ""), { width: columns * detail, height: rows * detail });
    this.overlay = Object.assign(element("canvas", ""), { width: columns, height: rows });
    this.picture = element("div", "picture", this.canvas);
    this.caption = element("span", "");
    const labels = element("div", "sides", element("b", "", sides[0]), this.caption, element("b", "", sides[1]));
    this.root = element("div", "panel", this.picture, labels);
    this.root.style.setProperty("--ratio", ratio);
    for (const type of ["pointerdown", "pointermove"]) {
      this.picture.addEventListener(type, (event) => event.buttons & 1 && this.pick(...this.cellAt(event)));
    }
  }

  cellAt(event) {
    const box = this.picture.getBoundingClientRect();
    const cell = (share, count) => Math.max(0, Math.min(count - 1, Math.floor(share * count)));
    return [
      cell((event.clientX - box.left) / box.width, this.columns),
      cell((event.clientY - box.top) / box.height, this.rows),
    ];
  }

  drawMap(codes, table) {
    const image = new ImageData(this.columns, this.rows);
    const [pixels, colours] = [new Uint32Array(image.data.buffer), new Uint32Array(table.buffer)];
    for (let row = 0, pixel = 0; row < this.rows; row++) {
      for (let column = 0; column < this.columns; column++, pixel++) {
        const node = this.nodeAt(column, row);
        if (node !== OUTSIDE) pixels[pixel] = colours[codes[node]];
      }
    }
    this.overlay.getContext("2d").putImageData(image, 0, 0);
    const context = this.canvas.getContext("2d");
    context.imageSmoothingEnabled = false;
    context.drawImage(this.overlay, 0, 0, this.canvas.width, this.canvas.height);
  }

  // Four arms that stop short of the cell, so that its own colour stays in sight.
  drawCursor(column, row, colour, reach) {
    const context = this.canvas.getContext("2d");
    const [x, y, gap] = [(column + 0.5) * this.detail, (row + 0.5) * this.detail, this.detail / 2 + 4];
    context.beginPath();
    for (const [dx, dy] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
      context.moveTo(x + dx * gap, y + dy * gap);
      context.lineTo(x + dx * (gap + reach), y + dy * (gap + reach));
    }
    Object.assign(context, { strokeStyle: colour, lineWidth: Math.max(1.5, this.canvas.height / 220) });
    context.stroke();
  }
}

class SlicePane extends Pane {
  constructor(viewer, axis) {
    const { shape, sizes, sides } = viewer.volume;
    const [across, up] = [0, 1, 2].filter((other) => other !== axis);
    const ratio = (shape[across] * sizes[across]) / (shape[up] * sizes[up]);
    super(shape[across], shape[up], ratio, sides[axis], Math.ceil(PANE_PIXELS / Math.max(shape[across], shape[up])));
    Object.assign(this, { viewer, volume: viewer.volume, axis, across, up });
    this.slider = Object.assign(element("input", ""), { type: "range", min: 0, max: shape[axis] - 1 });
    this.slider.hidden = shape[axis] === 1;
    this.slider.ariaLabel = ["Sagittal slice", "Coronal slice", "Axial slice"][axis];
    this.slider.addEventListener("input", () =>
      viewer.moveTo(viewer.voxel.map((place, other) => (other === axis ? this.slider.valueAsNumber : place))),
    );
    this.root.dataset.axis = "xyz"[axis];
    this.root.append(this.slider);
  }

  voxelAt(column, row) {
    const voxel = [...this.viewer.voxel];
    voxel[this.across] = column;
    voxel[this.up] = this.rows - 1 - row;
    return voxel;
  }

  nodeAt(column, row) {
    return this.volume.nodeAt(this.voxelAt(column, row));
  }

  pick(column, row) {
    this.viewer.moveTo(this.voxelAt(column, row));
  }

  draw(codes, table) {
    const voxel = this.viewer.voxel;
    if (this.slice !== voxel[this.axis]) this.anatomy = this.sliceAnatomy();
    this.slice = this.slider.value = voxel[this.axis];
    this.caption.textContent = `${"xyz"[this.axis]} = ${Math.round(transform(this.volume.affine, voxel)[this.axis])} mm`;
    this.canvas.getContext("2d").putImageData(this.anatomy, 0, 0);
    this.drawMap(codes, table);
    this.drawCursor(voxel[this.across], this.rows - 1 - voxel[this.up], "#ffffffb0", 2 * PANE_PIXELS);
  }

  sliceAnatomy() {
    const { width, height } = this.canvas;
    const image = new ImageData(width, height);
    const grey = this.volume.anatomy ? this.anatomySampler() : (x, y) => this.maskGrey(x, y);
    for (let y = 0, byte = 0; y < height; y++) {
      for (let x = 0; x < width; x++, byte += 4) {
        image.data[byte] = image.data[byte + 1] = image.data[byte + 2] = this.volume.white * grey(x, y);
        image.data[byte + 3] = 255;
      }
    }
    return image;
  }

  anatomySampler() {
    const centre = (pixel) => (pixel + 0.5) / this.detail - 0.5;
    const place = (x, y) => transform(this.volume.anatomy.matrix, this.voxelAt(centre(x), centre(y)));
    const origin = place(0, 0);
    const [right, down] = [place(1, 0), place(0, 1)].map((point) => point.map((value, i) => value - origin[i]));
    const along = (i, x, y) => origin[i] + x * right[i] + y * down[i];
    return (x, y) => this.volume.grey(along(0, x, y), along(1, x, y), along(2, x, y));
  }

  maskGrey(x, y) {
    return this.nodeAt(Math.floor(x / this.detail), Math.floor(y / this.detail)) === OUTSIDE ? 0 : 90;
  }
}

class SurfacePane extends Pane {
  constructor(viewer, { size: [columns, rows], sides, caption, backdrop }, nodes) {
    super(columns, rows, columns / rows, sides, 1);
    Object.assign(this, { viewer, nodes });
    this.caption.textContent = caption;
    this.picture.classList.add(backdrop, "shaded");
  }

  nodeAt(column, row) {
    return this.nodes[row * this.columns + column];
  }

  pick(column, row) {
    this.viewer.select(this.nodeAt(column, row));
  }

  // The node in the middle of the wanted pixels, and how many those are.
  middle(wanted) {
    const pixels = [];
    this.nodes.forEach((node, pixel) => node !== OUTSIDE && wanted(node) && pixels.push(pixel));
    const row = Math.floor(pixels[pixels.length >> 1] / this.columns);
    const inRow = pixels.filter((pixel) => Math.floor(pixel / this.columns) === row);
    return { node: this.nodes[inRow[inRow.length >> 1]], count: pixels.length };
  }

  draw(codes, table) {
    this.canvas.getContext("2d").clearRect(0, 0, this.columns, this.rows);
    this.drawMap(codes, table);
    const pixel = this.viewer.node === OUTSIDE ? -1 : this.nodes.indexOf(this.viewer.node);
    if (pixel >= 0) this.drawCursor(pixel % this.columns, Math.floor(pixel / this.columns), "white", 16);
  }
}
