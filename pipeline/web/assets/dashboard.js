// The live dashboard. It asks its worker every few seconds, and not at all while its tab is hidden.

const PAUSE = 2000; // milliseconds between requests; up to three times that where answers are slow
const TREND = 150; // points of throughput and lag

const charts = new Charts($("charts"));
const trendCharts = new Charts($("trends"));
const problems = new Map(); // by who found them
const shown = new WeakMap();
const trend = [];
let fleet = null;
let counters = new Map(); // by worker: its count and clock when its rate was last worked out, and that rate

/** Fill a node only when its data changed, so that a selection or the focus survives a refresh. */
function update(id, data, build) {
  const text = JSON.stringify(data);
  if (shown.get($(id)) !== text) fill($(id), build(data));
  shown.set($(id), text);
}

function report(source, found) {
  problems.set(source, found);
  const all = [...new Set([...problems.values()].flat())];
  update("problems", all, () => all.map((text) => el("p.problem", text)));
}

/** Keep showing what `route` answers. The function given asks again at once. */
function poll(route, question, show) {
  let [timer, running] = [null, null];
  async function again() {
    clearTimeout(timer);
    running?.abort();
    const asked = question();
    if (!asked) report(route, []);
    if (!asked || document.hidden) return;
    const [own, started] = [(running = new AbortController()), performance.now()];
    const timeout = setTimeout(() => own.abort(), 15000);
    let answer = null;
    let trouble = "This worker does not answer. What you see is out of date; trying again.";
    try {
      // Built from the origin, as a browser refuses a relative address on a page opened with a login in its URL.
      const url = new URL(`${route}?${new URLSearchParams(asked)}`, location.origin + location.pathname);
      const response = await fetch(url, { signal: own.signal });
      if (response.ok) answer = await response.json();
      else trouble = (await response.text()).trim().slice(0, 300) || trouble;
    } catch {
      // `trouble` says it.
    }
    clearTimeout(timeout);
    if (own !== running || !question()) return;
    timer = setTimeout(again, Math.min(Math.max(PAUSE, 10 * (performance.now() - started)), 3 * PAUSE));
    document.body.classList.toggle("stale", !answer);
    report(route, answer?.problems ?? [trouble]);
    if (answer) show(answer);
  }
  document.addEventListener("visibilitychange", again);
  again();
  return again;
}

const sum = (workers, value) => workers.reduce((total, worker) => total + value(worker), 0);
const rateOf = (worker) => counters.get(worker.id).rate;
const lagOf = (worker) => worker.ingest_lag + worker.detect_lag;
const perSecond = (rate) => (rate === null ? "…" : rate < 10 ? rate.toFixed(1) : count(rate));

/** Work out each worker's rate from two answers that are at least a second apart. Gives the fleet's. */
function measure(workers) {
  const measured = ({ id, readings, clock }) => {
    const last = counters.get(id);
    if (last && clock - last.clock < 1) return last;
    return { readings, clock, rate: last ? (readings - last.readings) / (clock - last.clock) : null };
  };
  counters = new Map(workers.map((worker) => [worker.id, measured(worker)]));
  return workers.some((worker) => rateOf(worker) !== null) ? sum(workers, rateOf) : null;
}

function showTrends(rate, lag) {
  if (rate !== null) trend.push({ time: Date.now(), rate, lag });
  trend.splice(0, trend.length - TREND);
  const x = trend.map(({ time }) => time);
  const trace = (name, note, values) => ({ name, note, x, low: values, high: values, covers: [0, 5] });
  const traces = [
    trace("Throughput", "readings a second", trend.map(({ rate }) => Math.round(rate * 10) / 10)),
    trace("Lag", "records", trend.map(({ lag }) => lag)),
  ];
  const to = Date.now();
  const scene = { from: Math.min(x[0] ?? to, to - 30000), to, marks: [], bands: [], time: (x) => x, place: () => "" };
  trendCharts.show(traces, scene);
}

function workerRow(worker) {
  const facts = [
    counted(worker.partitions.length, "partition"),
    counted(worker.streams, "stream"),
    `${perSecond(rateOf(worker))} readings/s`,
    `lag ${count(lagOf(worker))}`,
  ];
  const state = worker.problem ? badge("warning", worker.problem) : badge("watching", "ready");
  const name = el("bdi.name", worker.url.replace("http://", ""));
  return el("li.worker", el("div.head", name, state), el("p.muted", facts.join(" · ")));
}

/** A stream with an open alert never shows as healthy, whatever its detectors are doing. */
function badgesOf(row) {
  const { phase, silent, muted, severity } = row;
  return [severity && severityOf(row), silent ? badge("silent") : !severity && badge(phase), muted && badge("muted")];
}

const FILTERS = { q: $("search"), state: $("state"), severity: $("severity"), tag: $("tag") };
const filters = () => Object.fromEntries(Object.entries(FILTERS).map(([name, { value }]) => [name, value]));

/** `now` is null while the alerts are not all read. */
function showNow(now, streams) {
  const tally = ["critical", "major", "minor"].filter((severity) => now?.alerts[severity]);
  const calm = now && !now.count && streams > 0;
  $("now").classList.toggle("calm", Boolean(calm && !now.muted));
  const open = now?.count > 0 && `${counted(now.count, "incident")}, worst first`;
  fill($("headline"), open || (calm ? `No open alerts${now.muted ? " but muted ones" : ""}` : "What is wrong now"));
  fill($("tally"), tally.length > 0 && `Open alerts: ${tally.map((s) => `${count(now.alerts[s])} ${s}`).join(", ")}`);
  const unfolded = new Set([...$("incidents").querySelectorAll("[open]")].map(({ dataset }) => dataset.name));
  const unknown = now ? "No readings have arrived yet." : "Not known yet.";
  update("incidents", [now, calm], () => (open ? incidentRows(now) : !calm && nothing(unknown)));
  for (const details of $("incidents").querySelectorAll("details")) details.open = unfolded.has(details.dataset.name);
  const muted = now?.muted > 0 && `Open alerts that are muted: ${count(now.muted)}`;
  update("mutes", [now?.mutes, muted], () => [...(now?.mutes ?? []), muted].map((text) => text && el("bdi", text)));
}

function showLists() {
  const { matches, episodes } = fleet;
  const searching = $("search").value.trim() !== "";
  const filtering = Object.values(filters()).some((value) => value.trim() !== "");
  const rows = matches.streams.map(({ readings, time, learned, ...row }) => row);
  update("streams", [rows, linked(), filtering], () =>
    rows.length
      ? rows.map((row) => streamRow(row, linked(), ...badgesOf(row)))
      : nothing(filtering ? "No stream matches." : "No readings have arrived yet."),
  );
  fill($("matches"), matches.count > rows.length && `${rows.length} of ${count(matches.count)}. Search to see others.`);
  const listed = newestFirst(episodes).filter(({ state }) => state !== "cleared" || $("cleared").checked);
  const card = (episode) => episodeCard(episode, streamLink(episode, el("span.title", streamTitle(episode))));
  update("recent", [listed, searching], () =>
    listed.length ? listed.map(card) : nothing(searching ? "None in the streams that match." : "None."),
  );
}

const newestFirst = (episodes) => [...episodes].sort((a, b) => Date.parse(b.time) - Date.parse(a.time));

function showFleet(answer) {
  fleet = answer;
  const { workers } = answer;
  const [rate, lag] = [measure(workers), sum(workers, lagOf)];
  fill($("app"), `app ${answer.app}`);
  fill($("updated"), `Updated ${moment(Date.now()).slice(11, 19)}. Times are in UTC.`);
  fill(
    $("tiles"),
    tile("Streams", count(sum(workers, ({ streams }) => streams))),
    tile("Readings a second", perSecond(rate)),
    tile("Lag, in records", count(lag)),
    tile("Workers ready", count(workers.filter(({ problem }) => !problem).length)),
  );
  fill($("workers"), workers.map(workerRow));
  report("notices", answer.notices);
  showNow(answer.now, sum(workers, ({ streams }) => streams));
  showTrends(rate, lag);
  showLists();
}

/** Whether a stream can alert, and if not, why. */
function standing(stream) {
  const progress = `${count(stream.learned)} of ${count(stream.needed)} readings`;
  const phases = {
    learning: `${progress}. Until it has a baseline, it finds only the plainest faults.`,
    relearning: `${progress}. It has changed. A larger change, or one in another field, is still raised.`,
    warning: "Something may have changed. The next readings will confirm or clear it.",
    watching: stream.alert ? "A further change, or a return, will be found." : "It has a baseline, and no change is suspected.",
  };
  const last = stream.time ? `, the last at ${moment(stream.time)}` : "";
  const why = stream.fields.length ? phases[stream.phase] : "Its profile ignores all its fields.";
  const learning = stream.phase.endsWith("learning");
  return [
    stream.silent && el("p", badge("silent"), " It has stopped sending."),
    stream.muted && el("p", badge("muted"), " It pages nobody, and its changes are not published. What lasts is raised when the mute ends."),
    el("p", badge(stream.alert && stream.phase === "watching" ? "cleared" : stream.phase, stream.phase), " ", why),
    learning && el("div.learning", meter(stream.learned / stream.needed)),
    el("p.muted", `${counted(stream.readings, "reading")}${last}. Profile: `, el("bdi", stream.profile), "."),
  ];
}

/** The open alert, and the tags, each of which filters the list. */
function alertLines({ alert, tags }) {
  const filter = (tag) => () => {
    $("tag").value = tag;
    askFleet();
  };
  const chips = Object.entries(tags).map((pair) => button("tag", filter(pair.join("=")), el("bdi", pair.join("="))));
  const since = alert && el("time.muted", `since ${moment(alert.since).slice(0, 19)}`);
  return [
    alert && el("p.head", severityOf(alert), el("bdi.name", alert.summary), since),
    chips.length > 0 && el("p.head", chips),
  ];
}

function advice({ held_back, commands, alert }) {
  const command = ([purpose, text]) => el("li", el("span.muted", purpose), el("code", text));
  return [
    held_back.length > 0 && el("h2", alert ? "What else was not raised" : "Why did it not alert?"),
    el("ul", held_back.map((text) => el("li", el("bdi", text)))),
    el("h2", "Commands"),
    el("ul.commands", commands.map(command)),
  ];
}

/** Readings are placed by their times, unless those stand still or run backwards; then by their order. */
function plot(stream, episodes, scores) {
  const fields = stream.fields.filter(({ times }) => times.length);
  const axes = fields.map(({ times }) => timeAxis(times));
  const byTime = axes.every(Boolean);
  const traces = fields.map(({ name, rate, baseline, times, values, expected = [] }, field) => {
    const [mean, sd] = baseline ?? [null, null];
    const known = mean !== null && sd !== null;
    const x = byTime ? axes[field] : times.map((_, n) => stream.readings - times.length + n);
    // Where the calendar knows what is usual, a flat baseline would mislead.
    const band = byTime && expected.length ? { expected } : { baseline: known && baseline };
    const about = band.baseline && `baseline ${amount(mean, sd / 10)}, sd ${amount(sd, sd / 10)}`;
    const notes = [rate && "per second", about];
    return { name, note: notes.filter(Boolean).join(", "), ...inOrder(x, values, values), ...band };
  });
  const { times } = fields.reduce((a, b) => (b.times.length > a.times.length ? b : a), { times: [] });
  const time = (x) => (byTime ? x : times[Math.round(x) - stream.readings + times.length]);
  const at = (index, when) => (byTime ? Date.parse(when) : index);
  const bands = ["baseline", "expected"].filter((kind) => traces.some((trace) => trace[kind]));
  const marks = ["spike", "change", "warning", "cleared", "confirmed", "recovered"];
  fill($("legend"), traces.length > 0 && legend(...bands, ...marks));
  const curves = scoreTraces(scores, (index, when) => (byTime ? when : index));
  charts.show([...byContribution(traces, episodes), ...curves], {
    from: Math.min(...traces.map(({ x }) => x[0])),
    to: Math.max(...traces.map(({ x }) => x.at(-1))),
    byTime,
    marks: episodes.flatMap((episode) => marksOf(episode, at)),
    bands: [],
    time,
    place: (x) => `at ${moment(time(x))}`,
  });
}

function showStream({ stream, episodes, scores = [], problems }) {
  const missing = problems.length ? "The worker that holds this stream did not answer." : "There is no such stream.";
  fill($("standing"), stream ? standing(stream) : el("p", missing));
  const { alert, tags, held_back, commands } = stream ?? {};
  update("alert", [alert, tags], () => stream && alertLines(stream));
  update("advice", [held_back, commands], () => stream && advice(stream));
  plot(stream ?? { fields: [] }, episodes, scores);
  const cards = () => newestFirst(episodes).map((episode) => episodeCard(episode));
  update("episodes", episodes, episodes.length ? cards : () => nothing("None."));
}

function navigate() {
  const stream = linked();
  $("stream").hidden = $("stream-episodes").hidden = !stream;
  $("now").hidden = $("fleet-episodes").hidden = $("fleet-workers").hidden = Boolean(stream);
  document.title = visible(stream ? `${streamName(stream)} · driftwire` : "driftwire");
  fill($("title"), stream && streamTitle(stream));
  fill($("standing"), el("p.muted", "Loading…"));
  for (const id of ["episodes", "alert", "advice"]) update(id, null, () => []);
  charts.show([]);
  if (fleet) showLists();
}

navigate();
const askFleet = poll("api/fleet", filters, showFleet);
const askStream = poll("api/stream", linked, showStream);
let typing = null;
for (const input of Object.values(FILTERS)) {
  input.oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(askFleet, 200);
  };
}
$("cleared").onchange = () => fleet && showLists();
addEventListener("hashchange", () => {
  navigate();
  askStream();
});
