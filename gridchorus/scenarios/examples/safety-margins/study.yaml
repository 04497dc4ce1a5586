format: 1
description: What margins on batteries and lines cost four microgrids, and what they prevent, under noisy forecasts
scenario: four-microgrids
set:
  time.duration: 2d
  events: []
  forecast: {type: noisy, sigma: 0.1}
vary:
  controller.margins.energy: [0, 0.1, 0.2]
  controller.margins.lines: [0, 0.2]
seeds: 4
metrics: [cost_total, unserved_kwh, curtailed_kwh, overload_hours]
baseline: {controller.margins.energy: 0, controller.margins.lines: 0}
