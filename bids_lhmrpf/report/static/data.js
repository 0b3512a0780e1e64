// The arrays that report/sections/viewer.py packs. Each is inflated when it is first needed.

const OUTSIDE = -1;
const SHOWN = 128; // the bit of a code that says that its node meets the layer's rule
const UNPLACED = 255; // the block of a level that the calls place in none
const STEPS = 100;
const packed = JSON.parse(document.getElementById("arrays").textContent);
const inflated = new Map();

async function inflate(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function loadBytes(name) {
  if (!inflated.has(name)) inflated.set(name, inflate(packed[name]));
  return inflated.get(name);
}

async function loadNodes(name) {
  const nodes = new Int32Array((await inflate(packed[name])).buffer);
  for (let i = 1; i < nodes.length; i++) nodes[i] += nodes[i - 1];
  return nodes;
}

function transform(matrix, point) {
  return [0, 1, 2].map((row) => point.reduce((sum, value, i) => sum + matrix[row][i] * value, matrix[row][3]));
}

// Voxels in C order, whose axes run to the right, the front and the top.
class Volume {
  static async load(description) {
    const volume = Object.assign(new Volume(), description, { nodes: await loadNodes(description.nodes) });
    if (volume.anatomy) volume.greys = await loadBytes(volume.anatomy.values);
    volume.strides = [volume.shape[1] * volume.shape[2], volume.shape[2], 1];
    volume.sizes = [0, 1, 2].map((axis) => Math.hypot(...volume.affine.slice(0, 3).map((row) => row[axis])));
    return volume;
  }

  nodeAt(voxel) {
    return this.nodes[voxel[0] * this.strides[0] + voxel[1] * this.strides[1] + voxel[2]];
  }

  voxelAt(index) {
    return this.strides.map((stride, axis) => Math.floor(index / stride) % this.shape[axis]);
  }

  // Of the voxels whose node is wanted, the one whose three slices hold most of the others; null if there is none.
  densest(wanted) {
    const counts = this.shape.map((length) => new Float64Array(length));
    const voxels = [];
    this.nodes.forEach((node, index) => node !== OUTSIDE && wanted(node) && voxels.push(this.voxelAt(index)));
    for (const voxel of voxels) voxel.forEach((place, axis) => counts[axis][place]++);
    const offCentre = (voxel) => Math.hypot(...voxel.map((place, axis) => place / this.shape[axis] - 0.5));
    const score = (voxel) => counts[0][voxel[0]] * counts[1][voxel[1]] * counts[2][voxel[2]] - offCentre(voxel);
    return voxels.reduce((best, voxel) => (best && score(best) >= score(voxel) ? best : voxel), null);
  }

  // The anatomy at a point of its own grid, interpolated linearly.
  grey(x, y, z) {
    const [nx, ny, nz] = this.anatomy.shape;
    const [i, j, k] = [Math.floor(x), Math.floor(y), Math.floor(z)];
    let sum = 0;
    for (let a = Math.max(i, 0); a <= i + 1 && a < nx; a++) {
      for (let b = Math.max(j, 0); b <= j + 1 && b < ny; b++) {
        for (let c = Math.max(k, 0); c <= k + 1 && c < nz; c++) {
          const weight = (1 - Math.abs(x - a)) * (1 - Math.abs(y - b)) * (1 - Math.abs(z - c));
          sum += weight * this.greys[(a * ny + b) * nz + c];
        }
      }
    }
    return sum;
  }
}
