format: 1
description: What a day without each line costs four microgrids, under distributed MPC and under simple rules
scenario: four-microgrids
set:
  time.duration: 4d
  events: []
  forecast: {type: noisy, sigma: 0.05}
vary:
  controller.type: [admm, rules]
seeds: 4
contingencies:
  single_outages: {start: 2d, duration: 1d}
metrics: [cost_total, unserved_kwh, curtailed_kwh, violations, unserved_hours, overload_hours, recovery_hours]
baseline: rules
