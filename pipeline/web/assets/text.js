// Puts text on the page. Keys and field names come from anybody, so nothing here ever parses markup.

const $ = (id) => document.getElementById(id);

/** Control, format and bidi characters spelled out, as the command line does. */
function visible(text) {
  return String(text).replace(/(?! )[\p{C}\p{Z}]/gu, (character) => {
    const code = character.codePointAt(0);
    const [prefix, digits] = code < 0x100 ? ["x", 2] : code < 0x10000 ? ["u", 4] : ["U", 8];
    const short = { "\n": "\\n", "\r": "\\r", "\t": "\\t" }[character];
    return short ?? `\\${prefix}${code.toString(16).padStart(digits, "0")}`;
  });
}

/** Replace a node's children. Strings become text; false and null are left out. */
function fill(node, ...children) {
  const kept = children.flat().filter((child) => child !== false && child != null);
  node.replaceChildren(...kept.map((child) => (child instanceof Node ? child : visible(child))));
  return node;
}

/** An element, from `tag.class.class`. */
function el(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  return fill(node, ...children);
}

function button(name, onclick, ...children) {
  return Object.assign(el(`button.${name}`, ...children), { type: "button", onclick });
}

const count = (number) => Math.round(number).toLocaleString("en-US");
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** A value, with the digits that tell it from one that is `step` away. */
function amount(value, step = 0) {
  if (!value) return "0";
  const needed = step ? Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(step)) + 1 : 7;
  const rounded = Number(value.toPrecision(Math.min(Math.max(needed || 1, 1), 15)));
  const size = Math.abs(rounded);
  if (size >= 1e9 || size < 1e-4) return rounded.toExponential().replace("e+", "e");
  return rounded.toLocaleString("en-US", { maximumFractionDigits: 20 });
}

/** Milliseconds since the epoch, or RFC 3339, in UTC. */
function moment(time) {
  const text = new Date(time).toJSON();
  return text ? text.slice(0, -1).replace("T", " ").replace(/\.000$/, "") : String(time);
}

const streamName = (stream) => (stream.key ? `${stream.topic}/${stream.key}` : stream.topic);

/** The address of a stream within the page, and the stream that the address bar names. */
const linkTo = ({ topic, key }) => `#${new URLSearchParams({ topic, key })}`;

function linked() {
  const named = new URLSearchParams(location.hash.slice(1));
  return named.has("topic") ? { topic: named.get("topic"), key: named.get("key") ?? "" } : null;
}

const sameStream = (one, other) => one?.topic === other?.topic && one?.key === other?.key;
