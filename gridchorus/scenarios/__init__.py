"""What is to be simulated: the schema, its loading, time series and the bundled examples."""
