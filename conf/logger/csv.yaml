# Each fold writes logs/<fold>/metrics.csv as it trains.
name: csv
