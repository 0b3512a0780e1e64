// From a layer's codes to values and colours.

function channels(colour) {
  return [1, 3, 5, 7].map((start) => parseInt(colour.padEnd(9, "f").slice(start, start + 2), 16));
}

function rampColour(stops, share) {
  const place = share * (stops.length - 1);
  const first = Math.min(Math.floor(place), stops.length - 2);
  const [from, to] = [channels(stops[first]), channels(stops[first + 1])];
  return from.map((value, i) => Math.round(value + (to[i] - value) * (place - first)));
}

function valueOf(layer, code) {
  return layer.low + ((layer.high - layer.low) * (code & ~SHOWN)) / STEPS;
}

// The value that the slider stands for, from 0 to 1. A signed map is cut by its size.
function thresholdOf(layer, slider) {
  const low = Math.max(layer.low, 0);
  return low + (layer.high - low) * slider;
}

// Red, green, blue and alpha for each of the 256 codes.
function colourTable(layer, { rule, slider, opacity }) {
  const table = new Uint8ClampedArray(256 * 4);
  for (let code = 0; code < 256; code++) {
    const step = code & ~SHOWN;
    let colour = null;
    if (layer.categories) {
      colour = step < layer.stops.length && channels(layer.stops[step]);
    } else if (step <= STEPS && (!rule || code & SHOWN)) {
      const large = Math.abs(valueOf(layer, code)) >= thresholdOf(layer, slider) - 1e-9 * layer.high;
      colour = large && rampColour(layer.stops, step / STEPS);
    }
    if (colour) table.set([...colour.slice(0, 3), colour[3] * opacity], 4 * code);
  }
  return table;
}
