// The leaf in elevation, and the foot of its quoin enlarged. Nothing is drawn whose place is unknown.

import { h, svg } from "./dom.js";
import { gapInWords, look, scaleEndCm } from "./parts.js";
import * as units from "./units.js";
import { RATINGS, count, interval, signed } from "./words.js";

// Both drawings share this frame, in their own units.
const [WIDTH, HEIGHT, TOP, SILL] = [360, 380, 26, 340];
const GAP_KINDS = ["rating", "gap_jump"];
const LONGEST_CHIP = 8;
const HEALTH = { used: "in use", excluded: "left out", mute: "no value" };

const rect = (name, x0, y0, x1, y1) =>
  svg(`rect.${name}`, { x: x0, y: Math.min(y0, y1), width: x1 - x0, height: Math.abs(y1 - y0) });
const line = (name, x1, y1, x2, y2) => svg(`line.${name}`, { x1, y1, x2, y2 });
const text = (name, x, y, words) => svg(`text.${name}`, { x, y }, words);
const drawing = (label, ...content) =>
  svg("svg.drawing", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label }, content);

/** `pointed` names a gauge to single out. */
export function leafPanel(gate, leaf, pointed) {
  const gauges = leaf.gauges.map((gauge) => ({ ...gauge, ...healthOf(gauge.name, gate), pointed: gauge.name === pointed }));
  const placed = gauges.filter(({ place }) => place);
  const unplaced = gauges.filter(({ place }) => !place);
  const alert = gate.alerts.find(({ kind, state }) => GAP_KINDS.includes(kind) && ["active", "acknowledged"].includes(state));
  const detail = detailFrame(gate);
  const figure = (name, caption, content) => h(`figure.${name}`, content, h("figcaption.note", caption));
  const beside = unplaced.length > 0 && figure("unplaced", "Gauges without a position in the settings", chips(unplaced));
  return [
    h("div.card-head", h("h2", "The leaf"), h("span.note", loadsInWords(gate.estimate))),
    h(
      `div.drawings.${alert?.level ?? ""}.${gate.doubts.length ? "outdated" : ""}`,
      leaf.width_m && figure("whole", `${units.level().number(leaf.width_m)} by ${units.level().text(leaf.height_m)}`, wholeLeaf(gate, leaf, placed, detail)),
      figure("foot", "Foot of the quoin. The gap's width is exaggerated.", quoinFoot(gate, leaf, placed, detail)),
      beside,
    ),
    legend(gauges),
    leaf.unknown_gauges.length > 0 &&
      h("p.note", `The settings place gauges that the surrogate does not have: ${leaf.unknown_gauges.join(", ")}.`),
  ];
}

function healthOf(name, { estimate, alerts }) {
  // An overload is of the whole gate, and names its worst gauge only in its sentence.
  const isAbout = ({ kind, subject, message }) =>
    kind === "overload" ? message.includes(`gauge ${name} by `) : kind === "gauge_fault" && subject === name;
  const alert = alerts.find((one) => one.state !== "cleared" && isAbout(one));
  const residual = estimate && Object.hasOwn(estimate.residuals_ue, name) ? estimate.residuals_ue[name] : null;
  const health = estimate?.excluded_gauges.includes(name) ? "excluded" : residual === null ? "mute" : "used";
  const strain = residual !== null && estimate.strains_ue[name];
  const facts = [
    HEALTH[health],
    alert?.kind === "overload" && "overloaded",
    Number.isFinite(strain) && `strain ${signed(strain)} µε`,
    residual !== null && `residual ${signed(residual)} µε`,
  ];
  return { health, alert, words: `${name}: ${facts.filter(Boolean).join(", ")}` };
}

function loadsInWords(estimate) {
  const { upstream_m, downstream_m, air_c, water_c } = estimate?.loads ?? {};
  const [level, temperature] = [units.level(), units.temperature()];
  const facts = [
    ["upstream", upstream_m, level],
    ["downstream", downstream_m, level],
    ["air", air_c, temperature],
    ["water", water_c, temperature],
  ].filter(([, value]) => Number.isFinite(value));
  return facts.length > 0 && `Latest lockage: ${facts.map(([name, value, unit]) => `${name} ${unit.text(value)}`).join(", ")}`;
}

/** The enlarged part: high enough for every rating and for the gap, at one scale both ways. */
function detailFrame({ estimate, rating_limits_cm }) {
  const heightM = Math.max(scaleEndCm(rating_limits_cm), 1.04 * (estimate?.gap_cm.p95 ?? 0)) / 100;
  const [quoin, perM] = [190, (SILL - TOP) / heightM];
  return { heightM, widthM: (WIDTH - quoin - 6) / perM, quoin, perM };
}

function wholeLeaf({ estimate }, leaf, gauges, detail) {
  const levels = [["upstream", estimate?.loads.upstream_m], ["downstream", estimate?.loads.downstream_m]].filter(([, m]) => m >= 0);
  const quoin = 34;
  const perM = Math.min((WIDTH - quoin - 6) / leaf.width_m, (SILL - TOP) / Math.max(leaf.height_m, ...levels.map(([, m]) => m)));
  const [x, y] = [(m) => quoin + m * perM, (m) => SILL - m * perM];
  const [miter, top] = [x(leaf.width_m), y(leaf.height_m)];
  const water = ([name, m], index) => {
    // The higher level is named above its line, and the lower below, so they never collide.
    const above = m >= levels.at(index - 1)[1] && (index === 0 || m > levels[0][1]);
    const [words, right] = [`${name} ${units.level().text(m)}`, Math.max(miter - 26, 190)];
    const base = y(m) + (above ? -7 : 16);
    return [
      line("level", quoin, y(m), miter, y(m)),
      svg("path.level-sign", { d: `M${miter - 16} ${y(m)}l-5 -8h10z` }),
      rect("plate", right - 6.6 * words.length - 8, base - 13, right + 2, base + 4),
      text("small.end", right - 2, base, words),
    ];
  };
  const gapTop = estimate && y(estimate.gap_cm.p50 / 100);
  const label = `The leaf, with ${count(gauges.length, "gauge")}. ${estimate ? gapInWords(estimate) : "The gap is unknown"}.`;
  return drawing(
    label,
    rect("concrete", 4, top - 8, quoin - 5, SILL),
    rect("concrete", 4, SILL + 5, WIDTH - 2, SILL + 18),
    rect("concrete", 4, SILL, quoin - 10, SILL + 5),
    rect("skin", quoin, top, miter, SILL),
    levels.map(([, m]) => rect("water", quoin, y(m), miter, SILL)),
    leaf.girders_m.map((m) => line("girder", quoin, y(m), miter, y(m))),
    rect("outline", quoin, top, miter, SILL),
    rect("block", quoin - 5, top, quoin + 1, SILL),
    rect("block", miter - 2, top, miter + 2, SILL),
    estimate && rect("gap", quoin - 7, gapTop, quoin + 1, SILL),
    svg("circle.pintle", { cx: quoin + 4, cy: SILL + 3, r: 5 }),
    rect("frame", 14, y(Math.min(detail.heightM, leaf.height_m)), x(Math.min(detail.widthM, leaf.width_m)) + 6, SILL + 11),
    levels.map(water),
    symbols(gauges, x, y, 3),
    text("name", quoin - 5, top - 12, "Quoin"),
    text("name.end", miter + 2, top - 12, "Miter"),
    text("name", quoin - 12, SILL + 33, "Pintle"),
    text("name.end", WIDTH - 2, SILL + 33, "Sill"),
  );
}

function quoinFoot({ estimate, rating_limits_cm: limits }, leaf, gauges, { heightM, widthM, quoin, perM }) {
  const [x, y] = [(m) => quoin + m * perM, (m) => SILL - m * perM];
  const atCm = (cm) => y(cm / 100);
  const [ruler, wall, face, right] = [44, 72, quoin - 16, WIDTH - 2];
  const edges = [0, ...limits, 100 * heightM];
  const { number, unit } = units.gap();
  const rating = (name, index) => [
    rect(`rating.r${index}`, ruler, atCm(edges[index]), wall - 4, atCm(edges[index + 1])),
    text("letter", (ruler + wall - 4) / 2, atCm((edges[index] + edges[index + 1]) / 2) + 4, name),
    text("name.end", ruler - 5, atCm(edges[index]) + 4, number(edges[index])),
    index > 0 && line("limit", wall, atCm(edges[index]), face, atCm(edges[index])),
  ];
  const within = gauges.filter(({ place }) => place.above_sill_m < heightM && place.from_quoin_m < widthM - 0.1);
  return drawing(
    `The foot of the quoin, against the rating limits. ${estimate ? gapInWords(estimate) : "The gap is unknown"}.`,
    rect("concrete", wall, TOP, face, SILL + 8),
    rect("concrete", wall, SILL + 8, right, SILL + 18),
    Object.keys(RATINGS).map(rating),
    text("name.end", ruler - 5, TOP - 12, unit),
    rect("skin", quoin, TOP, right, SILL),
    leaf.girders_m.filter((m) => m < heightM).map((m) => line("girder.near", quoin, y(m), right, y(m))),
    rect("block", face, TOP, quoin + 5, SILL),
    svg("path.pintle", { d: `M${quoin + 3} ${SILL + 8}a14 14 0 0 1 28 0z` }),
    estimate ? gapMarks(estimate.gap_cm, atCm, wall, face, quoin) : text("value.middle", (wall + face) / 2, 190, "Gap ?"),
    symbols(within, x, y, 6),
    text("name.middle", (wall + face) / 2 - 8, TOP - 12, "Wall"),
    text("name", face, TOP - 12, "Quoin blocks"),
    text("name", quoin - 2, SILL + 33, "Pintle"),
  );
}

function gapMarks(gap, atCm, wall, face, quoin) {
  const { number, text: withUnit } = units.gap();
  const [end, middle] = [atCm(gap.p50), (wall + face) / 2];
  // The figures stand under the gap's end, or over it where there is no room.
  const at = atCm(gap.p05) < SILL - 58 ? atCm(gap.p05) + 35 : atCm(gap.p95) - 24;
  return [
    rect("gap", face, end, quoin - 2, SILL),
    rect("band", wall, atCm(gap.p05), quoin + 14, atCm(gap.p95)),
    line("median", wall - 4, end, quoin + 14, end),
    svg("rect.plate", { x: wall + 3, y: at - 30, width: face - wall - 6, height: 49, rx: 3 }),
    text("small.middle", middle, at - 17, "Gap"),
    text("value.middle", middle, at, withUnit(gap.p50)),
    text("small.middle", middle, at + 14, interval(gap, number)),
  ];
}

/** Gauges behind one another share a place in this view, and are set side by side. Faults lie on top. */
function symbols(gauges, x, y, radius) {
  const placeOf = ({ place }) => `${place.from_quoin_m} ${place.above_sill_m}`;
  const placed = gauges.map((gauge) => {
    const sharing = gauges.filter((other) => placeOf(other) === placeOf(gauge));
    const shift = (sharing.indexOf(gauge) - (sharing.length - 1) / 2) * 2.4 * radius;
    return [gauge, x(gauge.place.from_quoin_m) + shift, y(gauge.place.above_sill_m)];
  });
  placed.sort(([a], [b]) => isMarked(a) - isMarked(b));
  return placed.map(([gauge, atX, atY]) => symbol(gauge, atX, atY, radius));
}

const isMarked = ({ health, alert }) => health === "excluded" || Boolean(alert);

function symbol(gauge, x, y, radius) {
  const { health, alert, pointed } = gauge;
  const r = isMarked(gauge) ? radius + 3 : radius;
  const arm = 0.45 * r;
  const sign = health === "excluded" ? `M${-arm} ${-arm}L${arm} ${arm}M${arm} ${-arm}L${-arm} ${arm}` : `M0 ${-1.3 * arm}V${0.3 * arm}m0 ${0.6 * arm}v${0.5 * arm}`;
  return svg(
    `g.gauge.${health}.${alert ? `alerted.${look(alert)}` : ""}`,
    { transform: `translate(${x} ${y})`, "data-gauge": gauge.name },
    gauge.words && svg("title", gauge.words),
    pointed && svg("circle.ring", { r: r + 4 }),
    svg("circle", { r }),
    isMarked(gauge) && svg("path", { d: sign }),
  );
}

const icon = (gauge, pointable) =>
  svg("svg.icon", { viewBox: "-10 -10 20 20", "aria-hidden": true }, symbol({ ...gauge, name: null, words: null, pointed: pointable && gauge.pointed }, 0, 0, 6));

/** Long names would bury the symbols. They stand in the list of residuals, and faults in the key. */
function chips(gauges) {
  const named = gauges.every(({ name }) => name.length <= LONGEST_CHIP);
  const chip = (gauge) =>
    h(
      "li",
      { title: gauge.words, "data-gauge": gauge.name },
      icon(gauge, true),
      named && h("span", { "aria-hidden": true }, gauge.name),
      h("span.unseen", gauge.words),
    );
  return h(`ul.chips.${named ? "" : "bare"}`, gauges.map(chip));
}

function legend(gauges) {
  const counted = (health) => {
    const some = gauges.filter((gauge) => gauge.health === health);
    const names = health === "excluded" && some.length <= 4 ? `: ${some.map(({ name }) => name).join(", ")}` : "";
    const what = health === "mute" ? "without a value" : HEALTH[health];
    return some.length > 0 && h("li", icon(some[0]), `${count(some.length, "gauge")} ${what}${names}`);
  };
  const overloaded = gauges.filter(({ alert }) => alert?.kind === "overload");
  return h(
    "ul.key",
    Object.keys(HEALTH).map(counted),
    overloaded.length > 0 && h("li", icon(overloaded[0]), `overloaded: ${overloaded.map(({ name }) => name).join(", ")}`),
    h("li", h("span.swatch"), "90% interval of the gap's end"),
  );
}
