// Draws the figures one at a time, so that the page answers meanwhile, and keeps linked ones at the same zoom.
(async () => {
  const config = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  };
  const drawn = [];
  const ranges = new Map();

  function follow(plot) {
    const range = ranges.get(plot.dataset.link);
    if (range && String(range) !== String(plot.layout.xaxis.range)) {
      Plotly.relayout(plot, { "xaxis.range": [...range] });
    }
  }

  function lead(plot) {
    const { link } = plot.dataset;
    if (link && String(ranges.get(link)) !== String(plot.layout.xaxis.range)) {
      ranges.set(link, [...plot.layout.xaxis.range]);
      drawn.forEach(follow);
    }
  }

  for (const plot of document.querySelectorAll(".plot")) {
    const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
    await Plotly.newPlot(plot, data, layout, config);
    follow(plot);
    plot.on("plotly_relayout", () => lead(plot));
    drawn.push(plot);
    await new Promise((resume) => setTimeout(resume));
  }
  for (const fold of document.querySelectorAll("details")) {
    fold.addEventListener("toggle", () => fold.open && fold.querySelectorAll(".plot").forEach((p) => Plotly.Plots.resize(p)));
  }
  document.body.dataset.drawn = drawn.length;
})();
