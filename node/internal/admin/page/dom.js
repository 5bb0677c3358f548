// Everything on the page is built here. Strings only ever become text nodes or attribute values.

/** @typedef {Node | string | false | undefined} Child */
/** @typedef {Record<string, string | number>} Attributes */

/**
 * @param {Element} element
 * @param {Attributes | string} attributes A string is the class.
 * @param {Child[]} children
 * @returns {Element}
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(typeof attributes === "string" ? { class: attributes } : attributes)) {
    if (value !== "") element.setAttribute(name, String(value));
  }
  for (const child of children) if (child) element.append(child);
  return element;
}

/** @type {(tag: string, attributes: Attributes | string, ...children: Child[]) => Element} */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes: Attributes | string, ...children: Child[]) => Element} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @type {(id: string) => Element} */
export const byId = (id) => /** @type {Element} */ (document.getElementById(id));

/**
 * Gives an element new content, changing only what differs, so that focus, selection and scrolling last.
 * @param {string} id
 * @param {...Child} children
 */
export function show(id, ...children) {
  patch(byId(id), html("div", "", ...children));
}

/**
 * @param {Element} target
 * @param {Element} model
 */
function patch(target, model) {
  const wanted = [...model.childNodes];
  while (target.childNodes.length > wanted.length) target.lastChild?.remove();
  wanted.forEach((next, i) => {
    const present = target.childNodes[i];
    if (!present) {
      target.append(next);
    } else if (present.nodeName !== next.nodeName) {
      present.replaceWith(next);
    } else if (present instanceof Element && next instanceof Element) {
      for (const name of present.getAttributeNames()) if (!next.hasAttribute(name)) present.removeAttribute(name);
      for (const { name, value } of next.attributes) if (present.getAttribute(name) !== value) present.setAttribute(name, value);
      patch(present, next);
    } else if (present.nodeValue !== next.nodeValue) {
      present.nodeValue = next.nodeValue;
    }
  });
}

/**
 * @param {[heading: string, kind: string][]} columns The kind is each cell's class.
 * @param {Child[][]} rows
 * @returns {Element}
 */
export function table(columns, rows) {
  const head = html("tr", "", ...columns.map(([heading, kind]) => html("th", kind, heading)));
  const body = rows.map((row) => html("tr", "", ...row.map((cell, i) => html("td", columns[i][1], cell))));
  return html("div", "scroller", html("table", "", html("thead", "", head), html("tbody", "", ...body)));
}
