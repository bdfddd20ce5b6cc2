// One parameter of a named set, over the dates of its series.

import { all } from "../../api.js";
import { plot } from "../../charts/plot.js";
import { DAYS } from "../../charts/scales.js";
import { el, show } from "../../dom.js";
import { hint, load, panel, select } from "../../widgets.js";
import { parameterRows, setTitle } from "../../words.js";

const MOST_CHOICES = 60;

const figuresOf = ({ parameters, fit }) =>
  new Map([
    ...parameterRows(parameters)
      .filter(([, value]) => typeof value === "number")
      .slice(0, MOST_CHOICES),
    ["Mean relative error", fit.arpe],
    ["Sum of squared errors", fit.sse],
  ]);

export function historyPanel({ set, signal }) {
  const [tools, chart] = [el("span"), el("div")];
  const work = async () => {
    const { index, series, name, type } = set;
    const sets = await all("parameter-sets", { index, series, name, type, current: true }, signal);
    if (sets.length < 2)
      return hint(`${setTitle(set)} is fitted on one date of this series. Its history starts with a second.`);
    const days = sets.map((each) => [Date.parse(each.date), figuresOf(each)]);
    const pointsOf = (title) =>
      days.map(([day, figures]) => [day, figures.get(title)]).filter(([, value]) => value != null);
    const draw = (title) =>
      show(
        chart,
        plot({
          label: `${title} by date`,
          series: [{ name: title, points: pointsOf(title) }],
          x: DAYS,
          y: {},
          height: 170,
        }),
      );
    // Settings that were held fixed often come first, and their history is a flat line.
    const titles = [...figuresOf(set).keys()];
    const first = titles.find((title) => new Set(pointsOf(title).map(([, value]) => value)).size > 1) ?? titles[0];
    show(
      tools,
      select(
        "Parameter",
        titles.map((title) => [title, title]),
        first,
        draw,
      ),
    );
    return draw(first);
  };
  return panel("Parameters over dates", load(el("div"), work), { tools });
}
