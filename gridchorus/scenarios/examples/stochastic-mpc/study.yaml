format: 1
description: What planning over sampled futures gains or loses in four microgrids with small batteries
scenario: four-microgrids
set:
  time.duration: 1d
  events: []
  controller.horizon: 2h
  forecast: {type: noisy, sigma: 0.15}
  microgrids.*.units.battery.capacity_kwh: 100
  microgrids.*.units.battery.initial_kwh: 50
  microgrids.*.units.battery.charge_kw: 30
  microgrids.*.units.battery.discharge_kw: 30
cases:
  ordinary: {}
  stochastic:
    futures.errors: {covers: [load, pv, wind], samples: 200, count: 3}
seeds: 20
metrics: [cost_total, unserved_kwh, generator_kwh, curtailed_kwh]
baseline: ordinary
