// The report: a list of streams, and the charts and episodes of the one that is open.

const PAGE = 100; // rows of a list that are built at a time
const FEWEST_POINTS = 8; // that a zoom shows

const [summaryLine, ...streamLines] = $("data").textContent.split("\n");
const summary = JSON.parse(summaryLine);
const collator = new Intl.Collator("en", { numeric: true });
const streams = summary.streams
  .map(([topic, key, readings, confirmed], line) => ({ topic, key, readings, confirmed, line }))
  .sort((a, b) => b.confirmed - a.confirmed || collator.compare(a.topic, b.topic) || collator.compare(a.key, b.key));
const charts = new Charts($("charts"));
let current = null; // the open stream, with what its line holds

/** Fill a list a page at a time. */
function list(node, items, row, empty) {
  const more = (from) => {
    node.append(...items.slice(from, from + PAGE).map(row));
    const left = items.length - from - PAGE;
    if (left <= 0) return;
    const next = () => {
      last.remove();
      more(from + PAGE);
    };
    const last = el("li.nothing", button("link", next, `Show more (${count(left)} left)`));
    node.append(last);
  };
  fill(node, !items.length && nothing(empty));
  more(0);
}

function showStreams() {
  const words = $("search").value.toLowerCase().split(/\s+/);
  const found = streams.filter((stream) => words.every((word) => streamName(stream).toLowerCase().includes(word)));
  const changes = ({ confirmed }) =>
    confirmed > 0 &&
    Object.assign(badge("confirmed", count(confirmed)), { title: counted(confirmed, "confirmed change") });
  list($("streams"), found, (stream) => streamRow(stream, current, changes(stream)), "No stream matches.");
  fill($("matches"), found.length < streams.length && `${count(found.length)} of ${counted(streams.length, "stream")}`);
}

/** Parse a stream's line. Readings are placed by their times, unless those say too little; then by their order. */
function unpack(stream) {
  const held = JSON.parse(streamLines[stream.line]);
  let time = 0;
  const times = held.times.map((step) => (time += step));
  const axis = timeAxis(times);
  const places = axis ?? times.map((_, bucket) => bucket * held.width);
  const traces = held.fields.map(({ name, rate, buckets, low, high = low, expected }) => {
    const x = low.map((_, n) => places[buckets?.[n] ?? n]);
    const band = axis && expected && { expected: strips(expected, axis) };
    return { name, note: rate && "per second", ...inOrder(x, low, high), ...band };
  });
  const placed = { times: axis ?? times, places, reached: runningMax(places), byTime: Boolean(axis) };
  return { ...stream, ...held, ...placed, traces: byContribution(traces, held.episodes) };
}

/** Each part of a band lasts until the next, unless that is beyond a gap. */
function strips(expected, axis) {
  const { x, low, high } = inOrder(expected.buckets.map((bucket) => axis[bucket]), expected.low, expected.high);
  const usual = x.at(-1) > x[0] ? usualStep(x) : HOUR;
  return x.map((from, n) => [from, x[n + 1] - from < 2 * usual ? x[n + 1] : from + usual, low[n], high[n]]);
}

/** The place of a reading on the open stream's charts. */
function at(index) {
  const { places, width } = current;
  return places[Math.min(Math.max(Math.floor(index / width), 0), places.length - 1)];
}

/** Show the readings between two places. The fields of a `chosen` episode come first. */
function zoom(from = -Infinity, to = Infinity, chosen = null) {
  const { readings, width, times, places, reached, episodes, learning } = current;
  const [start, end] = [places.reduce((a, b) => Math.min(a, b)), reached.at(-1)];
  const bucket = (x) => Math.min(bisect(reached, x), reached.length - 1);
  const lacking = Math.ceil((FEWEST_POINTS - (bucket(to) - bucket(from))) / 2);
  if (lacking > 0) {
    from = Math.min(from, reached[bucket(from) - lacking] ?? start);
    to = Math.max(to, reached[bucket(to) + lacking] ?? end);
  }
  [from, to] = [Math.max(from, start), Math.min(to, end)];
  const bands = learning.map(([from, to]) => ({ kind: "learning", from: at(from), to: at(to) }));
  if (chosen) bands.push({ kind: "chosen", from: at(chosen.change_index ?? chosen.index), to: at(chosen.index) });
  const time = (x) => (current.byTime ? x : times[bucket(x)]);
  const fields = chosen ? byContribution(current.traces, [{ ...chosen, state: "confirmed" }]) : current.traces;
  charts.show([...fields, ...scoreTraces(current.scores, at)], {
    from,
    to,
    byTime: current.byTime,
    marks: episodes.flatMap((episode) => marksOf(episode, at)),
    bands,
    time,
    place: (x) => `${width > 1 ? "from" : "at"} ${moment(time(x))}, reading ${count(bucket(x) * width)}`,
    zoom,
  });
  const [first, last] = [bucket(from) * width, Math.min((bucket(to) + 1) * width, readings) - 1];
  const zoomed = [`Readings ${count(first)} to ${count(last)} · `, button("link", () => zoom(), "Show all")];
  fill($("zoom"), from === start && to === end ? "Drag across a chart to zoom" : zoomed);
  $("episodes").querySelector(".chosen")?.classList.remove("chosen");
}

function zoomable(episode) {
  const show = () => {
    const first = episode.change_index ?? episode.index;
    const margin = Math.max(2 * (episode.index - first), 150);
    const places = [first - margin, first, episode.index, episode.index + margin].map(at);
    zoom(Math.min(...places), Math.max(...places), episode);
    card.classList.add("chosen");
    $("charts").firstElementChild?.scrollIntoView({ block: "nearest" });
  };
  const card = episodeCard(episode, button("link", show, "Zoom"));
  return card;
}

function showEpisodes() {
  const { episodes } = current;
  const listed = episodes.filter(({ state }) => state !== "cleared" || $("cleared").checked);
  const cleared = episodes.length ? ` ${counted(episodes.length, "warning")} came and cleared.` : "";
  const empty = current.confirmed ? "They were left out." : `No change was confirmed.${cleared}`;
  list($("episodes"), listed, zoomable, empty);
}

function navigate() {
  const named = linked();
  current = unpack(streams.find((stream) => sameStream(stream, named)) ?? streams[0]);
  const { readings, times, width, traces } = current;
  fill($("title"), streamTitle(current));
  fill(
    $("about"),
    `${counted(readings, "reading")} of ${counted(traces.length, "field")} from ${moment(times[0])}`,
    summary.detector ? "." : [", under the profile ", el("bdi", current.profile), "."],
    !current.byTime && " Its times stand still, run backwards or leap by years, so readings are drawn at equal steps.",
    width > 1 && ` Each point spans the lowest and highest of ${count(width)} readings.`,
  );
  for (const link of $("streams").querySelectorAll("a")) {
    link.ariaCurrent = link.getAttribute("href") === linkTo(current) ? "true" : null;
  }
  showEpisodes();
  zoom();
}

function showSummary() {
  const { events, detector, dropped } = summary;
  const files = summary.files.map((name) => (name === "-" ? "standard input" : name));
  const named = files.length > 3 ? `${files[0]} and ${count(files.length - 1)} other files` : files.join(", ");
  const changed = streams.filter(({ confirmed }) => confirmed);
  document.title = visible(`${named} · driftwire report`);
  fill($("files"), "Replay of ", el("bdi", named), detector && `, with ${detector} alone`);
  fill(
    $("tiles"),
    tile("Confirmed changes", count(events.confirmed ?? 0)),
    tile("Streams that changed", `${count(changed.length)} of ${count(streams.length)}`),
    tile("Warnings that cleared", count(events.cleared ?? 0)),
    tile("Readings", count(streams.reduce((total, { readings }) => total + readings, 0))),
  );
  $("now").hidden = !summary.open.count;
  fill($("incidents"), incidentRows(summary.open));
  const problems = [
    !streams.length && "There were no readings.",
    dropped && `The earliest ${counted(dropped, "episode")} are counted, but not shown. replay --json gives them all.`,
    events.rejected && `${counted(events.rejected, "reading")} went over a limit. replay --json says which.`,
  ];
  fill($("problems"), problems.filter(Boolean).map((text) => el("p.problem", text)));
}

showSummary();
document.querySelector("main").hidden = !streams.length;
if (streams.length) {
  const all = ["expected", "spike", "change", "warning", "cleared", "confirmed", "recovered"];
  fill($("legend"), legend(...(summary.detector ? all.slice(2) : all), "learning"));
  navigate();
  showStreams();
  addEventListener("hashchange", navigate);
  $("search").oninput = showStreams;
  $("cleared").onchange = showEpisodes;
}
