// What went into the ground, for the pages that set something against it.
import { NOTHING, card, curveCard, timeRange } from "../cards.js";
import { colourOf, lineChart } from "../charts.js";
import { empty } from "../dom.js";
import { kindOf } from "../format.js";
import { seriesOf, state, view } from "../link.js";

const LOW = { wide: true, height: 150 };

// Those of the kinds that some gauge has reported.
export const injectionCards = (kinds) => kinds.filter((kind) => seriesOf(kind).length).map((kind) => curveCard(kind, LOW));

export function massCards() {
  const { label, unit, scale } = kindOf("injected_kg");
  const draw = async (body) => {
    const curves = (await view("injected", { days: state.days })).filter((each) => each.times_s.length).map((each, at) => ({ ...each, colour: colourOf(at) }));
    if (!curves.length) return body.replaceChildren(empty(NOTHING));
    lineChart(body, curves, { unit, scale, height: LOW.height, range: timeRange(Math.min(...curves.map((each) => each.times_s[0]))) });
  };
  return seriesOf("injected_kg").length + seriesOf("injection_kg_s").length ? [card(label, draw, LOW)] : [];
}
