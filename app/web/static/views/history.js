// One parameter of a named set, over the dates of its series.

import { all } from "../api.js";
import { plot } from "../charts/plot.js";
import { calendar } from "../charts/scales.js";
import { el, show } from "../dom.js";
import { leaves } from "../format.js";
import { hint, load, panel, select } from "../widgets.js";

const MOST_CHOICES = 60;

const figuresOf = ({ parameters, fit }) =>
  new Map([
    ...leaves(parameters).filter(([, value]) => typeof value === "number").slice(0, MOST_CHOICES),
    ["fit: arpe", fit.arpe],
    ["fit: sse", fit.sse],
  ]);

export function historyPanel({ set, signal }) {
  const [tools, chart] = [el("span"), el("div")];
  const work = async () => {
    const { index, series, name, type } = set;
    const sets = await all("parameter-sets", { index, series, name, type, current: true }, signal);
    if (sets.length < 2) return hint(`${name} is fitted on one date of this series. Its history starts with a second.`);
    const days = sets.map((each) => [Date.parse(each.date), figuresOf(each)]);
    const draw = (path) => {
      const points = days.filter(([, figures]) => figures.has(path)).map(([day, figures]) => [day, figures.get(path)]);
      const x = { title: "Market date", scale: calendar, format: (day) => new Date(day).toISOString().slice(0, 10) };
      return show(chart, plot({ label: `${path} by date`, series: [{ name: path, points }], x, y: {}, height: 170 }));
    };
    const paths = [...figuresOf(set).keys()];
    show(tools, select("Parameter", paths.map((path) => [path, path]), paths[0], draw));
    return draw(paths[0]);
  };
  return panel("Parameters over dates", load(el("div"), work), { tools });
}
