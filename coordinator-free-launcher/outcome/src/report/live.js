/** Between two requests for the view, and the longest wait for one, in milliseconds. */
const INTERVAL = 1000;
const PATIENCE = 10000;

/** The seconds after which a view is too old to be trusted. */
const STALE = 20;

const main = document.querySelector("main");
const alarm = document.querySelector("#alarm");

/** The stream and the tree that the reader chose last. They are shown whenever the plan has them. */
let chosen = {};
let shownEdition = "";
let lastContact = new Date();

/**
 * Makes the children of `shown` like those of `fresh`, and changes only what differs. So the reader
 * keeps their scrolling, their marked text and an open menu.
 * @param {Node} shown
 * @param {Node} fresh
 */
function patch(shown, fresh) {
  const [olds, news] = [[...shown.childNodes], [...fresh.childNodes]];
  olds.slice(news.length).forEach((node) => node.remove());
  news.forEach((node, place) => {
    const old = olds[place];
    if (!old) {
      shown.append(node);
    } else if (old.nodeName !== node.nodeName) {
      old.replaceWith(node);
    } else if (!(node instanceof Element)) {
      if (old.nodeValue !== node.nodeValue) old.nodeValue = node.nodeValue;
    } else if (!old.isEqualNode(node)) {
      patchAttributes(old, node);
      patch(old, node);
    }
  });
}

/**
 * @param {Element} shown
 * @param {Element} fresh
 */
function patchAttributes(shown, fresh) {
  for (const name of shown.getAttributeNames()) {
    // The reader has opened those details.
    if (!fresh.hasAttribute(name) && name !== "open") shown.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
}

/** Selects the chosen tree, or else its stream, or else everything. */
function restoreChoice() {
  const select = main.querySelector("select");
  const ofStream = [...select.options].filter(({ dataset }) => dataset.source === chosen.source && dataset.kind === chosen.kind);
  const option = ofStream.find(({ dataset }) => dataset.number === chosen.number) ?? ofStream[0] ?? select.options[0];
  option.selected = true;
  show(main.querySelector(".plan"));
}

/**
 * Takes the latest view.
 * @returns {Promise<string>} Why the page may not show the lab as it is, or nothing.
 */
async function update() {
  const reply = await fetch(`view?after=${shownEdition}`, { signal: AbortSignal.timeout(PATIENCE) });
  const { edition, html, age, trouble } = await reply.json();
  lastContact = new Date();
  if (html) {
    const fresh = document.createElement("template");
    fresh.innerHTML = html;
    patch(main, fresh.content);
    restoreChoice();
    shownEdition = edition;
  }
  if (trouble) return `Lost the lab: ${trouble}`;
  return age > STALE ? `The daemons have not all answered for ${Math.round(age)} s.` : "";
}

async function keepCurrent() {
  const lost = () => `Lost the lab: dedn has not answered since ${lastContact.toLocaleTimeString()}. This page keeps trying.`;
  const trouble = await update().catch(lost);
  if (alarm.textContent !== trouble) alarm.textContent = trouble;
  alarm.hidden = !trouble;
  setTimeout(keepCurrent, INTERVAL);
}

main.addEventListener("change", ({ target }) => {
  chosen = { ...target.selectedOptions[0].dataset };
  restoreChoice();
});
keepCurrent();
