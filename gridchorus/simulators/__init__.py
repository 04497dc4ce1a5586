"""The plant: mosaik simulators and the physics behind them."""
