// The meaning of a pixel's byte, as in flows/outputs/waterfall/raster.py, and its colour. Only ambiguity is grey.

export const [UNSEEN, FLOOR, DOUBTFUL, CONFIDENT] = [0, 1, 2, 128];

const STOPS = [[10, 18, 52], [28, 66, 196], [18, 164, 226], [44, 222, 140], [240, 236, 56], [255, 84, 36]];
const GREYS = [[40, 42, 48], [120, 120, 120], [165, 165, 165], [200, 200, 200]];
const [NOTHING, HATCH] = [[4, 5, 7], [84, 44, 40]];
const word = (colour) => new Uint32Array(Uint8Array.from([...colour, 255]).buffer)[0];

export const isDoubtful = (pixel) => pixel >= DOUBTFUL && pixel < CONFIDENT;
export const levelDb = (pixel) => (pixel >= CONFIDENT ? pixel - CONFIDENT : Math.max(pixel - DOUBTFUL, 0));

function blend(stops, share) {
  const place = Math.min(Math.max(share, 0), 1) * (stops.length - 1);
  const at = Math.min(Math.floor(place), stops.length - 2);
  return stops[at].map((value, part) => Math.round(value + (place - at) * (stops[at + 1][part] - value)));
}

/** Whether a pixel is on the hatching that marks time in which nothing was seen. */
const isHatched = (x, y) => (x + y) % 8 < 2;

/** The same hatching, as a fill pattern for a canvas. */
export function hatching(pen) {
  const tile = new OffscreenCanvas(8, 8).getContext("2d");
  tile.fillStyle = `rgb(${HATCH})`;
  for (let at = 0; at < 64; at++) if (isHatched(at % 8, at >> 3)) tile.fillRect(at % 8, at >> 3, 1, 1);
  return pen.createPattern(tile.canvas, "repeat");
}

export const cssColours = STOPS.map((stop) => `rgb(${stop})`);

/** An image as a canvas, newest row first, with levels from `lowDb` to `highDb` spread over the colours.
 * Gaps between the two times in `seenS` are hatched. */
export function coloured({ pixels, rows, columns, s, rowS }, [lowDb, highDb], seenS) {
  const colours = Array.from({ length: 256 }, (_, pixel) => {
    const share = (levelDb(pixel) - lowDb) / (highDb - lowDb);
    return word(pixel === UNSEEN ? NOTHING : blend(isDoubtful(pixel) ? GREYS : STOPS, share));
  });
  const hatch = word(HATCH);
  const image = new ImageData(columns, rows);
  const words = new Uint32Array(image.data.buffer);
  for (let row = 0; row < rows; row++) {
    const [from, to] = [row * columns, (rows - 1 - row) * columns];
    const lost = pixels[from] === UNSEEN && seenS[0] < s[0] + row * rowS && s[0] + (row + 1) * rowS < seenS[1];
    for (let column = 0; column < columns; column++) {
      words[to + column] = lost && isHatched(column, rows - 1 - row) ? hatch : colours[pixels[from + column]];
    }
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** The greatest pixel of each column, from `firstRow` on. */
export function peaks({ pixels, rows, columns }, firstRow = 0) {
  const most = new Uint8Array(columns);
  for (let row = Math.max(firstRow, 0); row < rows; row++) {
    for (let column = 0, at = row * columns; column < columns; column++, at++) if (pixels[at] > most[column]) most[column] = pixels[at];
  }
  return most;
}
