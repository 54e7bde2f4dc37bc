// Whatever comes from the feed reaches the page as text, through these.

/**
 * @template {Element} [T=HTMLElement]
 * @param {string} id
 * @param {new () => T} [kind]
 * @returns {T}
 */
export function byId(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof (kind ?? HTMLElement))) throw new Error(`the page lacks #${id}`);
  return /** @type {T} */ (/** @type {Element} */ (found));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** @param {string[]} texts */
export function cells(texts) {
  return texts.map((text) => element("span", "", text));
}

/**
 * Gives a function that asks for `draw` before the next paint. A hidden tab then draws nothing.
 * @param {() => void} draw
 */
export function oncePerPaint(draw) {
  let isAsked = false;
  return () => {
    if (isAsked) return;
    isAsked = true;
    requestAnimationFrame(() => {
      isAsked = false;
      draw();
    });
  };
}

/**
 * Leaves text that is right already alone, so that a selection stays and a screen reader does not repeat it.
 * @param {Node} node
 * @param {string} text
 */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * @param {string} id
 * @param {string} path
 */
export function setPath(id, path) {
  byId(id, SVGPathElement).setAttribute("d", path);
}

/**
 * @param {string} label
 * @param {() => void} onClick
 */
export function button(label, onClick) {
  const made = element("button", "", label);
  made.type = "button";
  made.addEventListener("click", onClick);
  return made;
}

/**
 * @param {string} label
 * @param {string} href
 */
export function anchor(label, href) {
  return Object.assign(element("a", "", label), { href });
}

/**
 * How far across an element the pointer is, from 0 to 100.
 * @param {Element} area
 * @param {MouseEvent} event
 */
export function across(area, event) {
  const { left, width } = area.getBoundingClientRect();
  return (100 * (event.clientX - left)) / width;
}
