name: cross_dataset
