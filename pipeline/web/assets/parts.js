// What the report and the dashboard both show: figures, streams in a list, incidents and episodes.

const badge = (state, text = state) => el(`span.badge.${state}`, text);

const tile = (label, value, ...more) => el("div.tile", el("span.muted", label), el("b", value), ...more);

function meter(share) {
  const bar = el("i");
  bar.style.width = `${Math.min(Math.max(share, 0), 1) * 100}%`;
  return el("span.meter", bar);
}

function streamLink(stream, ...children) {
  return Object.assign(el("a", ...children), { href: linkTo(stream) });
}

/** A stream's name, with the key before the topic, as it is the key that tells neighbours apart. */
function streamTitle(stream) {
  return [el("bdi.name", stream.key || stream.topic), stream.key !== "" && el("bdi.muted", stream.topic)];
}

function streamRow(stream, current, ...badges) {
  const link = streamLink(stream, el("span.title", streamTitle(stream)), el("span.badges", ...badges));
  if (sameStream(stream, current)) link.setAttribute("aria-current", "true");
  return el("li", link);
}

const LEGEND = {
  change: "estimated change",
  warning: "warning",
  cleared: "cleared warning",
  confirmed: "confirmed",
  recovered: "back to normal",
  learning: "learning",
  baseline: "baseline ± 2 sd",
  expected: "expected",
  spike: "spike",
};

const legend = (...kinds) => kinds.map((kind) => el("span", el(`i.swatch.${kind}`), LEGEND[kind]));

/** An episode's marks. `at(index, time)` gives the place of a reading on the chart. */
function marksOf({ state, steps, change_index, change_time, recovers }, at) {
  const marks = [];
  if (steps.warning) marks.push({ kind: state === "cleared" ? state : "warning", x: at(...steps.warning) });
  if (steps.spike) marks.push({ kind: "spike", x: at(change_index, change_time) });
  if (steps.confirmed) {
    marks.push({ kind: recovers ? "recovered" : "confirmed", x: at(...steps.confirmed) });
    if (change_time) marks.push({ kind: "change", x: at(change_index, change_time) });
  }
  return marks;
}

/** A trace for each curve of scores. `at(index, milliseconds)` gives the place of a reading on the chart. */
function scoreTraces(curves, at) {
  return curves.map(({ detector, field, readings, scores, thresholds, contributions, edges }) => {
    const places = readings.map((reading) => at(...reading));
    const order = places.map((_, n) => n).sort((a, b) => places[a] - places[b]);
    const sorted = (values) => order.map((n) => values[n]);
    const columns = (named) => named.map(([name, values]) => ({ name, values: sorted(values) }));
    const [x, low, levels, stack] = [sorted(places), sorted(scores), columns(thresholds), columns(contributions)];
    const key = (kind, ...words) => el("span.key", el(`i.${kind}`), ...words);
    const latest = (values) => amount(Number(values.findLast((value) => value !== null).toPrecision(3)));
    const note = [
      levels.map(({ name, values }) => key(`level.${name}`, `${name} at ${latest(values)}`)),
      stack.map(({ name }, n) => key(`share.share${n}`, el("bdi", name))),
      edges.length > 0 && key("edges", "windows"),
    ].flat();
    const name = field === null ? `${detector} score` : `${detector} score of ${field}`;
    const starts = edges.map((edge) => at(...edge));
    return { name, note, x, low, high: low, gap: 2 * usualStep(x), covers: [0], levels, stack, edges: starts };
  });
}

/** Traces in the order in which to show them: those that weighed most in confirmed changes first. */
function byContribution(traces, episodes) {
  const weights = new Map();
  for (const episode of episodes.filter(({ state }) => state === "confirmed")) {
    for (const { name, contribution } of episode.fields) weights.set(name, (weights.get(name) ?? 0) + contribution);
  }
  return [...traces].sort((a, b) => (weights.get(b.name) ?? 0) - (weights.get(a.name) ?? 0));
}

const UNITS = { trend: " per second", cycle: " seconds" }; // by kind

/** `shares` is false for a field that changed alone, whose contribution says nothing. */
function fieldChange({ name, kind, direction, before, after, contribution, size }, shares) {
  const step = Math.min(Math.abs(after - before) / 10, Math.max(Math.abs(before), Math.abs(after)) / 100);
  const how = [kind, direction].filter(Boolean).join(" ");
  const known = before !== null && after !== null;
  const moved = known ? `: ${amount(before, step)} → ${amount(after, step)}${UNITS[kind] ?? ""}` : "";
  const large = size >= 1 ? `, ${amount(size, size / 10)} × its usual variation` : "";
  return el(
    "li",
    el("span.what", el("bdi.name", name), el("span.muted", how + moved + large)),
    shares && el("span.share", `${Math.round(contribution * 100)}% of the evidence`),
  );
}

const STEPS = { warning: "warned", confirmed: "confirmed", cleared: "cleared", reconfigured: "new baseline" };

/** One episode. `extra` goes beside its time. */
function episodeCard(episode, extra) {
  const { state, steps, fields } = episode;
  const facts = Object.keys(STEPS).filter((step) => steps[step] && state !== "reconfigured");
  const course = facts.map((step) => `${STEPS[step]} at ${count(steps[step][0])}`).join(", ");
  const shown = episode.recovers && state === "confirmed" ? "recovered" : state;
  const severity = shown === "confirmed" && episode.severity && severityOf(episode);
  return el(
    `li.episode.${shown}`,
    el("div.head", badge(shown), severity, el("time.muted", moment(episode.time)), extra),
    el("p.summary", episode.summary),
    fields.length > 0 && el("ul.contributions", fields.map((field) => fieldChange(field, fields.length > 1))),
    episode.more_fields > 0 && el("p.muted", `and ${counted(episode.more_fields, "more field")}`),
    course !== "" &&
      el(
        "p.course.muted",
        episode.change_time && `Since ${moment(episode.change_time)}, reading ${count(episode.change_index)}; `,
        course,
        episode.detectors.length > 0 ? `. Seen by ${episode.detectors.join(", ")}.` : ".",
      ),
  );
}

const severityOf = ({ severity }) => el(`span.severity.${severity}`, severity);

/** An incident of one stream links to it. One of several unfolds into them. */
function incidentRow(incident) {
  const { alerts, summary, since } = incident;
  const line = (action) => [
    severityOf(incident),
    el("bdi.summary", summary),
    el("time.muted", `since ${moment(since).slice(0, 19)}`),
    el("span.link", action),
  ];
  if (incident.count === 1) return el("li.incident", streamLink(alerts[0], ...line("Open")));
  const member = (alert) => el("li", streamLink(alert, el("bdi.name", alert.key || alert.topic)), " ", el("bdi", alert.summary));
  const more = incident.count > alerts.length && el("li.muted", `and ${count(incident.count - alerts.length)} more`);
  const folded = el("details", el("summary", line("Streams")), el("ul", alerts.map(member), more));
  folded.dataset.name = linkTo(alerts[0]);
  return el("li.incident", folded);
}

function incidentRows({ incidents, count: all }) {
  const left = all - incidents.length;
  return [...incidents.map(incidentRow), left > 0 && nothing(`and ${counted(left, "more incident")}, none of them worse`)];
}

const nothing = (text) => el("li.nothing", text);
