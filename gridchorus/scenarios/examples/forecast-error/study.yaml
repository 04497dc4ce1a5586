format: 1
description: What forecast errors cost four microgrids, under distributed MPC and under simple rules
scenario: four-microgrids
set:
  time.duration: 4d
  events: []
  forecast.type: noisy
vary:
  forecast.sigma: [0, 0.05, 0.1, 0.2]
  controller.type: [admm, rules]
seeds: 5
metrics: [cost_total, unserved_kwh, curtailed_kwh, generator_kwh]
baseline: {forecast.sigma: 0, controller.type: rules}
