format: 1
description: Distributed, central and islanded control with perfect and persistence forecasts, as in Hans et al.
scenario: four-microgrids
set:
  grid.power_flow: dc
vary:
  forecast.type: [perfect, persistence]
  controller.type: [admm, central, islanded]
metrics: [cost_total, renewable_kwh, generator_kwh, unserved_kwh]
baseline: central
