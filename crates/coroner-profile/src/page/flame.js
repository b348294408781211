// @ts-check
/** @typedef {{ element: HTMLElement, left: number, width: number, top: number }} Box */

/** Places are rounded, so neighbours may overlap by this much. */
const SLACK = 1e-5;

/** @param {Box[]} boxes @param {Box} chosen */
function zoom(boxes, chosen) {
  for (const { element, left, width, top } of boxes) {
    const start = Math.max(left, chosen.left);
    const overlap = Math.min(left + width, chosen.left + chosen.width) - start;
    element.hidden = overlap < SLACK;
    element.style.left = `${(100 * (start - chosen.left)) / chosen.width}%`;
    element.style.width = `${(100 * Math.max(overlap, 0)) / chosen.width}%`;
    element.classList.toggle('above', top < chosen.top);
  }
}

/** Marks the boxes that match. @param {Box[]} boxes @param {string} text @returns {number} their share of all */
function search(boxes, text) {
  /** @type {(box: Box) => boolean} */
  const mark = ({ element }) =>
    element.classList.toggle('found', text !== '' && (element.textContent ?? '').toLowerCase().includes(text));
  let [covered, end] = [0, 0];
  for (const { left, width } of boxes.filter(mark).sort((a, b) => a.left - b.left)) {
    covered += Math.max(0, left + width - Math.max(left, end));
    end = Math.max(end, left + width);
  }
  return covered;
}

for (const graph of document.querySelectorAll('.flames')) {
  /** @type {Box[]} */
  const boxes = [...graph.querySelectorAll('b')].map((element) => {
    const [left, width, top] = [element.style.left, element.style.width, element.style.top].map(parseFloat);
    return { element, left, width, top };
  });
  graph.addEventListener('click', (event) => {
    const chosen = boxes.find(({ element }) => element === event.target);
    if (chosen) zoom(boxes, chosen);
  });
  const [input, output] = [graph.querySelector('input'), graph.querySelector('output')];
  input?.addEventListener('input', () => {
    const covered = search(boxes, input.value.toLowerCase());
    output?.replaceChildren(input.value ? `${covered.toFixed(1)}% match.` : '');
  });
}
