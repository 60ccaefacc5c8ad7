// Emscripten with embind. One of its memaligns has a constant alignment, and so behaves like a second malloc.
import { digest, fault, require } from './common.js';

const cv = require('@techstark/opencv-js');
await new Promise((resolve) => (cv.onRuntimeInitialized = () => resolve()));

const picture = cv.Mat.zeros(120, 160, cv.CV_8UC1);
for (let i = 0; i < 4; i++) cv.circle(picture, new cv.Point(20 + 40 * i, 60), 6 + 3 * i, new cv.Scalar(255), -1);
const edges = new cv.Mat();
cv.GaussianBlur(picture, picture, new cv.Size(5, 5), 0);
cv.Canny(picture, edges, 50, 150);
const contours = new cv.MatVector();
const hierarchy = new cv.Mat();
cv.findContours(edges, contours, hierarchy, cv.RETR_EXTERNAL, cv.CHAIN_APPROX_SIMPLE);
console.log(`${contours.size()} contours`, digest(edges.data));

for (const object of [picture, edges, contours, hierarchy]) object.delete();
if (fault === 'use-after-free') {
  // A matrix over memory that it does not own.
  const owner = new cv.Mat(8, 8, cv.CV_8UC1);
  const view = new cv.Mat(8, 8, cv.CV_8UC1, owner.data.byteOffset, 8);
  owner.delete();
  cv.countNonZero(view); // @use-after-free
}
if (fault === 'double-free') {
  const buffer = cv._malloc(40);
  cv._free(buffer);
  cv._free(buffer); // @double-free
}
