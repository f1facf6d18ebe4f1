// Describes elements, and brings the document in line with a description. What stays the same is
// left alone, so focus, selected text and typed input outlast a refresh. A string is always text.

/** @type {WeakMap<Node, Record<string, any>>} */
const givenProps = new WeakMap();
/** @type {Set<() => void>} */
const painters = new Set();
let isDrawPending = false;

/** @param {Content} content @returns {Piece[]} */
function pieces(content) {
  if (Array.isArray(content)) return content.flatMap(pieces);
  if (content === null || content === undefined || content === false || content === '') return [];
  return [typeof content === 'number' ? String(content) : content];
}

/**
 * @param {string} selector A tag's name, with any classes: `p.hint`.
 * @param {Record<string, any>} [props] Attributes, `onevent` handlers, `style` as an object, and
 *   `key`, which keeps an element with its item when a list changes.
 * @param {Content[]} children
 * @returns {Tag}
 */
export function h(selector, props = {}, ...children) {
  const [name, ...classes] = selector.split('.');
  const className = [...classes, props.class].filter(Boolean).join(' ') || null;
  return { name, props: { ...props, class: className }, children: pieces(children) };
}

/** @param {HTMLElement} element @param {Record<string, any>} props */
function setProps(element, props) {
  const before = givenProps.get(element) ?? {};
  for (const name of Object.keys({ ...before, ...props })) {
    const value = props[name];
    if (name === 'key' || value === before[name]) continue;
    if (name.startsWith('on')) {
      Object.assign(element, { [name]: value ?? null });
    } else if (name === 'style') {
      for (const property of Object.keys({ ...before.style, ...value })) {
        element.style.setProperty(property, value?.[property] ?? '');
      }
    } else if (name.startsWith('aria-') ? value === null || value === undefined
      : !value && value !== 0) {
      element.removeAttribute(name);
    } else {
      element.setAttribute(name, value === true && !name.startsWith('aria-') ? '' : value);
    }
  }
  givenProps.set(element, props);
}

/** @param {Node} node @param {Piece} piece */
function canBecome(node, piece) {
  if (typeof piece === 'string') return node instanceof Text;
  if (piece instanceof Node) return node === piece;
  const props = givenProps.get(node);
  return !!props && props.key === piece.props.key && props.class?.split(' ')[0] ===
    piece.props.class?.split(' ')[0] && node.nodeName.toLowerCase() === piece.name;
}

/** @param {Node | undefined} old @param {Piece} piece @returns {Node} */
function realize(old, piece) {
  if (piece instanceof Node) return piece;
  if (typeof piece === 'string') {
    if (old && old.nodeValue !== piece) old.nodeValue = piece;
    return old ?? new Text(piece);
  }
  const element = old instanceof HTMLElement ? old : document.createElement(piece.name);
  setProps(element, piece.props);
  patch(element, piece.children);
  return element;
}

/** Makes `content` the children of `parent`. @param {Element} parent @param {Content} content */
export function patch(parent, content) {
  const spare = /** @type {Node[]} */ ([...parent.childNodes]);
  const nodes = pieces(content).map((piece) => {
    const index = spare.findIndex((node) => canBecome(node, piece));
    return realize(index < 0 ? undefined : spare.splice(index, 1)[0], piece);
  });
  spare.forEach((node) => parent.removeChild(node));
  // Moving an element takes the focus from it, so the others are arranged around that one.
  const focused = nodes.find((node) => node.parentNode === parent &&
    node.contains(document.activeElement));
  /** @type {Node | null} */
  let next = null;
  for (const node of nodes.reverse()) {
    if (node !== focused && (node.parentNode !== parent || node.nextSibling !== next)) {
      parent.insertBefore(node, next);
    }
    next = node;
  }
}

/** Has every painter run before the next frame. */
export function redraw() {
  if (isDrawPending) return;
  isDrawPending = true;
  requestAnimationFrame(() => {
    isDrawPending = false;
    painters.forEach((paint) => paint());
  });
}

/** Runs `paint` now and at each redraw. @param {() => void} paint @param {AbortSignal} [signal] */
export function keepPainted(paint, signal) {
  painters.add(paint);
  signal?.addEventListener('abort', () => painters.delete(paint));
  paint();
}

/** An element of index.html. @param {string} selector */
export function landmark(selector) {
  return /** @type {HTMLElement} */ (document.querySelector(selector));
}
